// Command encoder shows a live encoder's loop: it follows the target bitrate, and makes a
// keyframe when asked. Both ends of the call are in this process.
package main

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"time"

	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

const (
	fps        = 30
	maxBitrate = 2e6
)

// encode stands in for a camera and an H.264 encoder.
func encode(bitrate float64, key bool) []byte {
	header := byte(0x41)
	if key {
		header = 0x65
	}
	return append([]byte{0, 0, 0, 1, header}, bytes.Repeat([]byte{0x88}, int(bitrate/8/fps))...)
}

func stream(out *rtpdccp.Stream, frames int) error {
	camera := time.Tick(time.Second / fps)
	for n := range frames {
		<-camera
		key := n == 0
		select {
		case <-out.KeyframeRequests():
			key = true
		default:
		}
		picture := encode(min(out.TargetBitrate(), maxBitrate), key)
		if err := out.WriteFrame(rtpdccp.Frame{Data: picture, PTS: time.Duration(n) * time.Second / fps}); err != nil {
			return err
		}
	}
	return nil
}

func watch(in *rtpdccp.Stream) (frames, keyframes int) {
	for f, err := in.ReadFrame(); err == nil; f, err = in.ReadFrame() {
		if f.Keyframe {
			keyframes++
		}
		frames++
		if frames == 5 { // as when a new viewer joins
			check(in.RequestKeyframe())
		}
	}
	return frames, keyframes
}

func main() {
	cfg := &negotiator.Config{Address: "127.0.0.1:0"}
	h264 := rtpdccp.Codec{Name: "H264", ClockRate: 90000, Parameters: "packetization-mode=1"}
	video := negotiator.Track{Kind: "video", Codecs: []rtpdccp.Codec{h264}}
	sender, err := negotiator.Offer(cfg, video)
	check(err)
	viewer, err := negotiator.Answer(cfg, sender.SDP(), video)
	check(err)
	check(sender.SetAnswer(viewer.SDP()))
	go func() {
		check(stream(start(sender), 2*fps))
		check(sender.Close())
	}()
	frames, keyframes := watch(start(viewer))
	fmt.Println(frames, "frames, of which", keyframes, "are keyframes")
}

func start(call *negotiator.Call) *rtpdccp.Stream {
	session, err := call.Start(context.Background())
	check(err)
	return session.Streams()[0]
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
