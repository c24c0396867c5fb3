// Command loopback negotiates a call with itself and sends one frame across it.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

var (
	cfg   = &negotiator.Config{Address: "127.0.0.1:0"}
	video = negotiator.Track{
		Kind:   "video",
		Codecs: []rtpdccp.Codec{{Name: "H264", ClockRate: 90000, Parameters: "packetization-mode=1"}},
	}
)

func main() {
	// Two channels stand in for the application's own signalling.
	offers, answers := make(chan []byte), make(chan []byte)
	go func() {
		if err := send(context.Background(), offers, answers); err != nil {
			log.Fatal(err)
		}
	}()
	if err := receive(context.Background(), offers, answers); err != nil {
		log.Fatal(err)
	}
}

func send(ctx context.Context, offers chan<- []byte, answers <-chan []byte) error {
	call, err := negotiator.Offer(cfg, video)
	if err != nil {
		return err
	}
	defer call.Close()
	offers <- call.SDP()
	if err := call.SetAnswer(<-answers); err != nil {
		return err
	}
	session, err := call.Start(ctx)
	if err != nil {
		return err
	}
	// An encoder's access unit, in Annex B form, goes here.
	return session.Streams()[0].WriteFrame(rtpdccp.Frame{Data: []byte{0, 0, 0, 1, 0x65, 0x88, 0x84}})
}

func receive(ctx context.Context, offers <-chan []byte, answers chan<- []byte) error {
	call, err := negotiator.Answer(cfg, <-offers, video)
	if err != nil {
		return err
	}
	defer call.Close()
	answers <- call.SDP()
	session, err := call.Start(ctx)
	if err != nil {
		return err
	}
	frame, err := session.Streams()[0].ReadFrame()
	if err != nil {
		return err
	}
	fmt.Printf("received %d bytes, keyframe: %v\n", len(frame.Data), frame.Keyframe)
	return nil
}
