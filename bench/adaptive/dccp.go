package main

import (
	"bytes"
	"context"
	"encoding/json"
	"log"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// dccp is a call with the library's defaults, DTLS-SRTP and repair among them, on one CCID.
// The offer and the answer cross a TCP connection as JSON strings.
type dccp struct {
	ccid transport.CCID
	rtp  rtpdccp.Config
	bond string // the flag's value
}

func (d dccp) transport() transport.Config {
	cfg := transport.Config{CCID: d.ccid}
	if d.bond != "" {
		cfg.Multipath = &transport.Multipath{Recover: true, Bond: true}
	}
	return cfg
}

// addUplinks tries each address until it has joined, since a radio may be silent at the start.
func (d dccp) addUplinks(paths transport.Paths) {
	for address := range strings.SplitSeq(d.bond, ",") {
		go func() {
			for paths.Add(context.Background(), netip.MustParseAddr(address)) != nil {
				time.Sleep(time.Second)
			}
		}()
	}
}

var video = negotiator.Track{
	Kind:   "video",
	Codecs: []rtpdccp.Codec{{Name: "H264", ClockRate: 90000, Parameters: "packetization-mode=1"}},
}

func (d dccp) call(address string, _, _ int) sender {
	call := must(negotiator.Offer(&negotiator.Config{Transport: d.transport(), RTP: d.rtp}, video))
	signalling := must(net.Dial("tcp", address))
	var answer string
	check(json.NewEncoder(signalling).Encode(string(call.SDP())))
	check(json.NewDecoder(signalling).Decode(&answer))
	check(signalling.Close())
	check(call.SetAnswer([]byte(answer)))
	out := must(call.Start(context.Background())).Streams()[0]
	if got := out.Stats().Transport.SendCCID; got != d.ccid {
		log.Fatalf("the call has CCID %v, not %v", got, d.ccid)
	}

	if d.bond != "" {
		d.addUplinks(out.Media().Conn.Paths())
	}

	const keySlice, otherSlice = 0x65, 0x41
	header := byte(keySlice)
	write := func(frame, size int) {
		select {
		case <-out.KeyframeRequests():
			header = keySlice
		default:
		}
		picture := append([]byte{0, 0, 0, 1, header}, bytes.Repeat([]byte{0x88}, size)...)
		check(out.WriteFrame(rtpdccp.Frame{Data: picture, PTS: time.Duration(frame) * time.Second / fps}))
		header = otherSlice
	}
	return sender{target: out.TargetBitrate, write: write}
}

// receive counts the bytes of each frame that can be decoded.
func (d dccp) receive(address string, count func(bytes int)) {
	signalling := must(must(net.Listen("tcp", address)).Accept())
	defer signalling.Close()
	var offer string
	check(json.NewDecoder(signalling).Decode(&offer))
	cfg := &negotiator.Config{
		Address:   signalling.LocalAddr().String(),
		Setup:     sdpdccp.Passive,
		Transport: d.transport(),
		RTP:       d.rtp,
	}
	call := must(negotiator.Answer(cfg, []byte(offer), video))
	check(json.NewEncoder(signalling).Encode(string(call.SDP())))
	in := must(call.Start(context.Background())).Streams()[0]
	for frame, err := in.ReadFrame(); err == nil; frame, err = in.ReadFrame() {
		count(len(frame.Data))
	}
}
