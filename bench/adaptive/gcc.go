package main

import (
	"log"
	"net"
	"sync/atomic"

	"github.com/pion/interceptor"
	"github.com/pion/interceptor/pkg/cc"
	"github.com/pion/interceptor/pkg/gcc"
	"github.com/pion/interceptor/pkg/twcc"
	"github.com/pion/rtcp"
	"github.com/pion/rtp"
)

const payloadSize = 1200

var stream = &interceptor.StreamInfo{SSRC: 1, ClockRate: 90000, RTPHeaderExtensions: []interceptor.RTPHeaderExtension{
	{ID: 1, URI: "http://www.ietf.org/id/draft-holmer-rmcat-transport-wide-cc-extensions-01"},
}}

// receiveGCC sends transport-wide feedback, and counts the bytes of each payload.
func receiveGCC(address string, count func(bytes int)) {
	conn := must(net.ListenPacket("udp", address))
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
		b := make([]byte, 1500)
		n, _, err := reader.Read(b, nil)
		check(err)
		var packet rtp.Packet
		check(packet.Unmarshal(b[:n]))
		count(len(packet.Payload))
	}
}

// callGCC sends plain RTP on UDP, under pion's Google Congestion Control.
func callGCC(address string, start, most int) sender {
	conn := must(net.Dial("udp", address))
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
	return sender{
		target: func() float64 { return float64(estimator.GetTargetBitrate()) },
		write: func(_, size int) {
			header.Timestamp += stream.ClockRate / fps
			for left := size; left > 0; left -= payloadSize {
				header.SequenceNumber++
				packet := header
				must(writer.Write(&packet, make([]byte, min(left, payloadSize)), nil))
			}
		},
	}
}
