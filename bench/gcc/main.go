// Command gcc is the peer of sendrecv perf --adaptive: the same ideal encoder, following
// pion's Google Congestion Control over plain UDP.
//
//	gcc --listen :5004 --duration 51s
//	gcc --to HOST:5004 --duration 50s
package main

import (
	"flag"
	"log"
	"net"
	"sync/atomic"
	"time"

	"github.com/pion/interceptor"
	"github.com/pion/interceptor/pkg/cc"
	"github.com/pion/interceptor/pkg/gcc"
	"github.com/pion/interceptor/pkg/twcc"
	"github.com/pion/rtcp"
	"github.com/pion/rtp"
)

const (
	least, most = 150_000, 3_000_000
	payloadSize = 1200
	fps         = 30
)

var stream = &interceptor.StreamInfo{SSRC: 1, ClockRate: 90000, RTPHeaderExtensions: []interceptor.RTPHeaderExtension{
	{ID: 1, URI: "http://www.ietf.org/id/draft-holmer-rmcat-transport-wide-cc-extensions-01"},
}}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func main() {
	listen, to := flag.String("listen", "", "receive at this address"), flag.String("to", "", "send to this address")
	start := flag.Int("start", least, "the first bitrate")
	duration := flag.Duration("duration", 50*time.Second, "how long to run")
	flag.Parse()
	if *to != "" {
		go send(must(net.Dial("udp", *to)), *start)
	} else {
		go receive(must(net.ListenPacket("udp", *listen)))
	}
	time.Sleep(*duration)
}

func receive(conn net.PacketConn) {
	var peer atomic.Pointer[net.Addr]
	feedback := must(must(twcc.NewSenderInterceptor()).NewInterceptor(""))
	feedback.BindRTCPWriter(interceptor.RTCPWriterFunc(
		func(packets []rtcp.Packet, _ interceptor.Attributes) (int, error) {
			return conn.WriteTo(must(rtcp.Marshal(packets)), *peer.Load())
		}))
	reader := feedback.BindRemoteStream(stream,
		interceptor.RTPReaderFunc(func(b []byte, a interceptor.Attributes) (int, interceptor.Attributes, error) {
			n, from, err := conn.ReadFrom(b)
			peer.Store(&from)
			return n, a, err
		}))
	for {
		if _, _, err := reader.Read(make([]byte, 1500), nil); err != nil {
			log.Fatal(err)
		}
	}
}

func send(conn net.Conn, start int) {
	estimator := must(gcc.NewSendSideBWE(gcc.SendSideBWEInitialBitrate(start), gcc.SendSideBWEMinBitrate(least),
		gcc.SendSideBWEMaxBitrate(most)))
	var registry interceptor.Registry
	registry.Add(must(cc.NewInterceptor(func() (cc.BandwidthEstimator, error) { return estimator, nil })))
	registry.Add(must(twcc.NewHeaderExtensionInterceptor()))
	chain := must(registry.Build(""))
	writer := chain.BindLocalStream(stream,
		interceptor.RTPWriterFunc(func(h *rtp.Header, payload []byte, _ interceptor.Attributes) (int, error) {
			return conn.Write(must((&rtp.Packet{Header: *h, Payload: payload}).Marshal()))
		}))
	reader := chain.BindRTCPReader(interceptor.RTCPReaderFunc(
		func(b []byte, a interceptor.Attributes) (int, interceptor.Attributes, error) {
			n, err := conn.Read(b)
			return n, a, err
		}))
	go func() {
		for {
			if _, _, err := reader.Read(make([]byte, 1500), nil); err != nil {
				log.Fatal(err)
			}
		}
	}()

	header := rtp.Header{Version: 2, PayloadType: 96, SSRC: stream.SSRC}
	for range time.Tick(time.Second / fps) {
		header.Timestamp += stream.ClockRate / fps
		for left := estimator.GetTargetBitrate() / 8 / fps; left > 0; left -= payloadSize {
			header.SequenceNumber++
			packet := header
			must(writer.Write(&packet, make([]byte, min(left, payloadSize)), nil))
		}
	}
}
