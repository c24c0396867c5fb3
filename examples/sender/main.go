// Command sender calls the receiver example and sends it a second of silence.
//
//	go run ./examples/sender 127.0.0.1:6000
package main

import (
	"context"
	"encoding/json"
	"log"
	"net"
	"os"
	"time"

	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: sender HOST:PORT")
	}
	opus := rtpdccp.Codec{Name: "opus", ClockRate: 48000, Channels: 2}
	call := must(negotiator.Offer(nil, negotiator.Track{Kind: "audio", Codecs: []rtpdccp.Codec{opus}}))

	// The signalling is the application's own: here, a JSON string each way on TCP.
	signalling := must(net.Dial("tcp", os.Args[1]))
	defer signalling.Close()
	var answer string
	check(json.NewEncoder(signalling).Encode(string(call.SDP())))
	check(json.NewDecoder(signalling).Decode(&answer))
	check(call.SetAnswer([]byte(answer)))

	session := must(call.Start(context.Background()))
	const frameTime = 20 * time.Millisecond
	for pts, ticks := time.Duration(0), time.Tick(frameTime); pts < time.Second; pts += frameTime {
		check(session.Streams()[0].WriteFrame(rtpdccp.Frame{Data: []byte{0xf8, 0xff, 0xfe}, PTS: pts}))
		<-ticks
	}
	check(session.Close())
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}
