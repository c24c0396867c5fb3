package rtpdccp_test

import (
	"context"
	"fmt"
	"time"

	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// A session on bare connections, without SDP or encryption. Error handling is left out.
func Example() {
	l, _ := transport.Listen("127.0.0.1:0", nil)
	defer l.Close()
	client, _ := transport.Dial(context.Background(), l.Addr().String(), nil)
	server, _ := l.Accept(context.Background())

	codec := rtpdccp.Codec{PayloadType: 96, Name: "mpeg4-generic", ClockRate: 48000, Parameters: "mode=AAC-hbr"}
	sender, _ := rtpdccp.NewSession(nil, rtpdccp.Media{Kind: "audio", Send: &codec, Conn: client})
	defer sender.Close()
	receiver, _ := rtpdccp.NewSession(nil, rtpdccp.Media{Kind: "audio", Receive: []rtpdccp.Codec{codec}, Conn: server})
	defer receiver.Close()

	sender.Streams()[0].WriteFrame(rtpdccp.Frame{Data: []byte("sound"), PTS: time.Second})
	frame, _ := receiver.Streams()[0].ReadFrame()
	fmt.Println(string(frame.Data), frame.PTS)
	// Output: sound 1s
}
