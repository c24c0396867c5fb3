package signaling_test

import (
	"context"
	"fmt"

	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/signaling"
)

// One end listens and the other calls. Error handling is left out.
func Example() {
	ctx := context.Background()
	audio := negotiator.Track{Kind: "audio", Codecs: []rtpdccp.Codec{{Name: "opus", ClockRate: 48000, Channels: 2}}}

	listener, _ := signaling.Listen("127.0.0.1:0", nil)
	defer listener.Close()
	go func() {
		session, _ := signaling.Dial(ctx, listener.Addr().String(), nil, audio)
		session.Streams()[0].WriteFrame(rtpdccp.Frame{Data: []byte{0xf8, 0xff, 0xfe}})
		session.Close()
	}()

	session, _ := listener.Accept(ctx, audio)
	defer session.Close()
	frame, _ := session.Streams()[0].ReadFrame()
	fmt.Printf("%x over %s\n", frame.Data, session.Security())
	// Output: f8fffe over dtls-srtp
}
