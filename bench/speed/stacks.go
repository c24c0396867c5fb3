package main

import (
	"context"
	"crypto/tls"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"time"

	srt "github.com/datarhei/gosrt"
	dtls "github.com/pion/dtls/v2"
	"github.com/pion/ice/v4"
	"github.com/pion/rtp"
	"github.com/pion/webrtc/v4"
	"github.com/quic-go/quic-go"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

const (
	loopback     = "127.0.0.1:0"
	socketBuffer = 4 << 20
	packetSize   = 1200
	// liveCCID is not named, so that this program also builds against commits without it.
	liveCCID transport.CCID = 248
)

// pipe is one connection, with both ends in this process.
type pipe struct {
	send    func([]byte) error
	receive func() error
	// packets, unless it is zero, is how many packets' worth one send takes.
	packets int
}

// ourStacks are the ways to use dccpmedia, and peerStacks what they are compared with.
var ourStacks = map[string]func() pipe{
	"transport":             func() pipe { return dccpPipe(transport.CCID3, false) },
	"transport, no offload": func() pipe { return dccpPipe(transport.CCID3, true) },
	rtpStack:                func() pipe { return rtpPipe(negotiator.DTLSSRTP) },
	frameStack:              framePipe,
	liveStack:               func() pipe { return dccpPipe(liveCCID, false) },
	"RTP in DTLS records":   func() pipe { return rtpPipe(negotiator.DTLS) },
}

var peerStacks = map[string]func() pipe{
	"UDP":         udpPipe,
	"quic-go":     quicPipe,
	"gosrt":       srtPipe,
	"pion/webrtc": webrtcPipe,
	"pion/dtls":   dtlsPipe,
	floorStack:    floorPipe,
}

func openPipe(stack string) pipe {
	if open := ourStacks[stack]; open != nil {
		return open()
	}
	if open := peerStacks[stack]; open != nil {
		return open()
	}
	log.Fatalf("there is no stack named %q", stack)
	return pipe{}
}

var ctx = context.Background()

func connPipe(w io.Writer, r io.Reader) pipe {
	buf := make([]byte, 2000)
	return pipe{
		send:    func(b []byte) error { _, err := w.Write(b); return err },
		receive: func() error { _, err := r.Read(buf); return err },
	}
}

func socket() *net.UDPConn {
	c := must(net.ListenUDP("udp", must(net.ResolveUDPAddr("udp", loopback))))
	check(c.SetReadBuffer(socketBuffer))
	return c
}

func dccpPipe(ccid transport.CCID, portable bool) pipe {
	endpoint := func() *transport.Endpoint {
		var s net.PacketConn = socket()
		if portable {
			s = struct{ net.PacketConn }{s}
		}
		return must(transport.NewEndpoint(s, nil))
	}
	l := must(endpoint().Listen(nil))
	client := must(endpoint().Dial(ctx, l.Addr().String(), &transport.Config{CCID: ccid}))
	return connPipe(client, must(l.Accept(ctx)))
}

// rtpWriter makes each packet a frame of its own.
func rtpWriter(write func(*rtp.Packet) error) func([]byte) error {
	p := rtp.Packet{Header: rtp.Header{Version: 2, Marker: true}}
	return func(b []byte) error {
		p.SequenceNumber++
		p.Timestamp++
		p.Payload = b
		return write(&p)
	}
}

func rtpPipe(mode negotiator.Security) pipe {
	out, in := negotiate(mode, rtpdccp.Codec{Name: "VP8", ClockRate: 90000})
	return pipe{send: rtpWriter(out.WriteRTP), receive: func() error { _, _, err := in.ReadRTP(); return err }}
}

// packetsInFrame makes frames of 24 kB, the size that 6 Mbit/s has. Each counts as its size in packets of the other
// stacks, although it is cut into a few more.
const packetsInFrame = 20

var h264 = rtpdccp.Codec{Name: "H264", ClockRate: 90000, Parameters: "packetization-mode=1"}

func framePipe() pipe { return framesBetween(negotiate(negotiator.DTLSSRTP, h264)) }

func framesBetween(out, in *rtpdccp.Stream) pipe {
	// Compressed video looks random, but has no two zero bytes in a row.
	f := rtpdccp.Frame{Data: make([]byte, packetsInFrame*packetSize)}
	for i := range f.Data {
		f.Data[i] = byte(rand.IntN(256) | i&1)
	}
	copy(f.Data, []byte{0, 0, 0, 1, 0x65, 0x88})
	send := func([]byte) error {
		f.PTS += time.Second / 30
		return out.WriteFrame(f)
	}
	return pipe{send, func() error { _, err := in.ReadFrame(); return err }, packetsInFrame}
}

func callConfig(mode negotiator.Security) *negotiator.Config {
	return &negotiator.Config{Address: loopback, Security: []negotiator.Security{mode}}
}

func videoTrack(codec rtpdccp.Codec) negotiator.Track {
	return negotiator.Track{Kind: "video", Codecs: []rtpdccp.Codec{codec}}
}

func negotiate(mode negotiator.Security, codec rtpdccp.Codec) (out, in *rtpdccp.Stream) {
	cfg, track := callConfig(mode), videoTrack(codec)
	offer := must(negotiator.Offer(cfg, track))
	answer := must(negotiator.Answer(cfg, offer.SDP(), track))
	check(offer.SetAnswer(answer.SDP()))
	started := make(chan *rtpdccp.Stream)
	go func() { started <- must(answer.Start(ctx)).Streams()[0] }()
	return must(offer.Start(ctx)).Streams()[0], <-started
}

func udpPipe() pipe {
	in := socket()
	return connPipe(must(net.Dial("udp", in.LocalAddr().String())), in)
}

var quicConfig = &quic.Config{EnableDatagrams: true, InitialPacketSize: 1350, MaxIdleTimeout: 10 * time.Minute}

func quicListen() *quic.Listener {
	cfg := &tls.Config{Certificates: []tls.Certificate{*must(dtlswrap.NewCertificate())}, NextProtos: []string{"speed"}}
	return must(quic.Listen(socket(), cfg, quicConfig))
}

func quicDial(t *quic.Transport, address string) *quic.Conn {
	cfg := &tls.Config{InsecureSkipVerify: true, NextProtos: []string{"speed"}} // its own listener
	return must(t.Dial(ctx, must(net.ResolveUDPAddr("udp", address)), cfg, quicConfig))
}

func quicPipe() pipe {
	l := quicListen()
	out := quicDial(&quic.Transport{Conn: socket()}, l.Addr().String())
	in := must(l.Accept(ctx))
	return pipe{send: out.SendDatagram, receive: func() error { _, err := in.ReceiveDatagram(ctx); return err }}
}

func srtPipe() pipe {
	cfg := srt.DefaultConfig()
	l := must(srt.Listen("srt", loopback, cfg))
	cfg.Passphrase = "a passphrase"
	accepted := make(chan srt.Conn)
	go func() {
		request := must(l.Accept2())
		check(request.SetPassphrase(cfg.Passphrase))
		accepted <- must(request.Accept())
	}()
	out := must(srt.Dial("srt", l.Addr().String(), cfg))
	p := connPipe(out, <-accepted)
	p.send = func(b []byte) error {
		_, _ = out.Write(b) // it fails while its queue is full, which counts as loss
		return nil
	}
	return p
}

// fixedPeer is a socket that talks to one address.
type fixedPeer struct {
	*net.UDPConn
	peer net.Addr
}

func (f fixedPeer) Write(b []byte) (int, error) { return f.WriteTo(b, f.peer) }
func (f fixedPeer) RemoteAddr() net.Addr        { return f.peer }

func dtlsPipe() pipe {
	a, b := socket(), socket()
	cfg := &dtls.Config{Certificates: []tls.Certificate{*must(dtlswrap.NewCertificate())}, InsecureSkipVerify: true}
	accepted := make(chan net.Conn)
	go func() { accepted <- must(dtls.Server(fixedPeer{b, a.LocalAddr()}, cfg)) }()
	out := must(dtls.Client(fixedPeer{a, b.LocalAddr()}, cfg))
	return connPipe(out, <-accepted)
}

// webrtcPipe has pion's default interceptors, and no STUN or mDNS.
func webrtcPipe() pipe {
	var ends [2]*webrtc.PeerConnection
	for i := range ends {
		var settings webrtc.SettingEngine
		settings.SetIncludeLoopbackCandidate(true)
		settings.SetIPFilter(net.IP.IsLoopback)
		settings.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
		settings.SetNetworkTypes([]webrtc.NetworkType{webrtc.NetworkTypeUDP4})
		settings.SetICEUDPMux(webrtc.NewICEUDPMux(nil, socket()))
		ends[i] = must(webrtc.NewAPI(webrtc.WithSettingEngine(settings)).NewPeerConnection(webrtc.Configuration{}))
	}
	vp8 := webrtc.RTPCodecCapability{MimeType: webrtc.MimeTypeVP8}
	out := must(webrtc.NewTrackLocalStaticRTP(vp8, "video", "speed"))
	sender := must(ends[0].AddTrack(out))
	go func() {
		for b := make([]byte, 1500); ; {
			if _, _, err := sender.Read(b); err != nil {
				return
			}
		}
	}()
	tracks := make(chan *webrtc.TrackRemote, 1)
	ends[1].OnTrack(func(t *webrtc.TrackRemote, _ *webrtc.RTPReceiver) { tracks <- t })
	describe := func(from, to *webrtc.PeerConnection, d webrtc.SessionDescription) {
		gathered := webrtc.GatheringCompletePromise(from)
		check(from.SetLocalDescription(d))
		<-gathered
		check(to.SetRemoteDescription(*from.LocalDescription()))
	}
	describe(ends[0], ends[1], must(ends[0].CreateOffer(nil)))
	describe(ends[1], ends[0], must(ends[1].CreateAnswer(nil)))

	send := rtpWriter(out.WriteRTP)
	for range 1000 {
		check(send(make([]byte, 100)))
		select {
		case in := <-tracks:
			return pipe{send: send, receive: func() error { _, _, err := in.ReadRTP(); return err }}
		case <-time.After(10 * time.Millisecond):
		}
	}
	panic("pion/webrtc did not connect")
}
