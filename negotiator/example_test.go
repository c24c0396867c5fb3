package negotiator_test

import (
	"context"
	"fmt"

	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// Both ends of a call in one program. Error handling is left out.
func Example() {
	cfg := &negotiator.Config{Address: "127.0.0.1:0"}
	track := negotiator.Track{Kind: "audio", Codecs: []rtpdccp.Codec{{Name: "mpeg4-generic", ClockRate: 48000}}}

	caller, _ := negotiator.Offer(cfg, track)
	callee, _ := negotiator.Answer(cfg, caller.SDP(), track)
	defer callee.Close()
	caller.SetAnswer(callee.SDP())

	go func() {
		defer caller.Close()
		session, _ := caller.Start(context.Background())
		session.Streams()[0].WriteFrame(rtpdccp.Frame{Data: []byte("sound")})
	}()
	session, _ := callee.Start(context.Background())
	frame, _ := session.Streams()[0].ReadFrame()
	fmt.Println(string(frame.Data))
	// Output: sound
}
