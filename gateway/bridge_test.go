package gateway

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pion/interceptor"
	"github.com/pion/logging"
	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/rtp/codecs"
	"github.com/pion/webrtc/v4"

	"github.com/dccpmedia/dccpmedia/internal/testkit/gatewaytest"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// dccpPair returns the two ends of a stream, on a path with an MTU of 1280.
func dccpPair(t *testing.T, sent negotiator.Track) (out, in *rtpdccp.Stream, sender *rtpdccp.Session) {
	cfg := patient
	cfg.Address, cfg.Transport.MTU = "127.0.0.1:0", 1280
	offer := Must(negotiator.Offer(&cfg, sent))
	answer := Must(negotiator.Answer(&cfg, offer.SDP(), anyCodec(sent.Kind, 0)))
	Check(t, offer.SetAnswer(answer.SDP()))
	var receiver *rtpdccp.Session
	var starting sync.WaitGroup
	starting.Go(func() { receiver = Must(answer.Start(t.Context())) })
	sender = Must(offer.Start(t.Context()))
	starting.Wait()
	t.Cleanup(func() { sender.Abort(); receiver.Abort() })
	return sender.Streams()[0], receiver.Streams()[0], sender
}

func connect(t *testing.T, offerer, answerer *webrtc.PeerConnection) {
	Check(t, answerer.SetRemoteDescription(Must(gatewaytest.Describe(offerer))))
	Check(t, offerer.SetRemoteDescription(Must(gatewaytest.Describe(answerer))))
}

func onTrack(pc *webrtc.PeerConnection) chan remoteTrack {
	tracks := make(chan remoteTrack, 2)
	pc.OnTrack(func(t *webrtc.TrackRemote, r *webrtc.RTPReceiver) { tracks <- remoteTrack{t, r} })
	return tracks
}

// heard counts the feedback that a pion sender gets.
type heard struct{ plis, rembs atomic.Int32 }

func listenTo(sender *webrtc.RTPSender) *heard {
	h := &heard{}
	go readRTCP(sender.Read, func(p rtcp.Packet) {
		switch p.(type) {
		case *rtcp.PictureLossIndication:
			h.plis.Add(1)
		case *rtcp.ReceiverEstimatedMaximumBitrate:
			h.rembs.Add(1)
		}
	})
	return h
}

// lossy is pion's defaults, over a path that loses the first copy of every tenth packet sent.
type lossy struct {
	interceptor.NoOp
	dropped atomic.Int32
}

func (l *lossy) NewInterceptor(string) (interceptor.Interceptor, error) { return l, nil }

func (l *lossy) BindLocalStream(info *interceptor.StreamInfo, w interceptor.RTPWriter) interceptor.RTPWriter {
	return interceptor.RTPWriterFunc(func(h *rtp.Header, payload []byte, a attributes) (int, error) {
		if h.SSRC == info.SSRC && h.SequenceNumber%10 == 9 {
			l.dropped.Add(1)
			return len(payload), nil
		}
		return w.Write(h, payload, a)
	})
}

func (l *lossy) options() []func(*webrtc.API) {
	engine, chain := &webrtc.MediaEngine{}, &interceptor.Registry{}
	chain.Add(l)
	return []func(*webrtc.API){
		webrtc.WithMediaEngine(Must(engine,
			errors.Join(engine.RegisterDefaultCodecs(), webrtc.RegisterDefaultInterceptors(engine, chain)))),
		webrtc.WithInterceptorRegistry(chain),
	}
}

// packetWriter sends frames through one of pion's payloaders, in packets that fill an Ethernet frame.
type packetWriter struct {
	*webrtc.TrackLocalStaticRTP
	payloader rtp.Payloader
	seq       uint16
}

func (w *packetWriter) write(t *testing.T, number int, frame []byte) {
	payloads := w.payloader.Payload(1420, frame)
	for i, p := range payloads {
		Check(t, w.WriteRTP(&rtp.Packet{Header: rtp.Header{Version: 2, SequenceNumber: w.seq,
			Timestamp: uint32(number*1800 - 9000), Marker: i == len(payloads)-1}, Payload: p}))
		w.seq++
	}
}

// slice returns an H.264 picture of one NAL unit that ends in its number.
func slice(header byte, number, size int) []byte {
	return fmt.Appendf(append([]byte{0, 0, 0, 1, header}, bytes.Repeat([]byte{0x88}, size)...), "%05d", number)
}

func TestOversizedRTPIsPacketisedAgainAndFeedbackComesBack(t *testing.T) {
	t.Parallel()
	browser, pc := peerConnection(t), peerConnection(t)
	h264 := webrtc.RTPCodecCapability{MimeType: webrtc.MimeTypeH264,
		SDPFmtpLine: "level-asymmetry-allowed=1;packetization-mode=0;profile-level-id=42e01f"}
	w := &packetWriter{TrackLocalStaticRTP: Must(webrtc.NewTrackLocalStaticRTP(h264, "v", "s")),
		payloader: &codecs.H264Payloader{}, seq: 65530}
	feedback, tracks, n := listenTo(Must(browser.AddTrack(w))), onTrack(pc), 0
	connect(t, browser, pc)
	sendUntil := func(what string, holds func() bool) {
		eventually(t, what, func() bool {
			w.write(t, n, slice(0x65, n, 1400))
			n++
			return holds()
		})
	}
	sendUntil("the track begins", func() bool { return len(tracks) > 0 })
	remote := <-tracks
	out, in, _ := dccpPair(t, DCCPTrack(remote.TrackRemote))
	if limit := out.Media().Conn.MaxPacketSize(); limit >= 1400 {
		t.Fatalf("the DCCP leg takes %d bytes", limit)
	}
	over, cancel := context.WithCancel(t.Context())
	cancel()
	err := NewBridge(pc, nil).ToDCCP(over, remote.TrackRemote, remote.receiver, out)
	if !errors.Is(err, context.Canceled) {
		t.Errorf("with a context that has ended: %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context()) // a second call takes over
	ended := make(chan error)
	go func() { ended <- NewBridge(pc, nil).ToDCCP(ctx, remote.TrackRemote, remote.receiver, out) }()
	r := record(in)
	sendUntil("frames and REMB arrive", func() bool { return len(r.now()) >= 20 && feedback.rembs.Load() > 0 })
	if feedback.plis.Load() > 0 {
		t.Error("a keyframe was requested without need")
	}
	Check(t, in.RequestKeyframe())
	sendUntil("the request for a keyframe arrives", func() bool { return feedback.plis.Load() > 0 })
	if cancel(); !errors.Is(<-ended, context.Canceled) {
		t.Error("ToDCCP did not end with its context")
	}

	frames, first := r.now(), 0
	Must(fmt.Sscanf(string(frames[0].Data[len(frames[0].Data)-5:]), "%d", &first))
	for i, f := range frames {
		if !bytes.Equal(f.Data, slice(0x65, first+i, 1400)) ||
			(f.PTS-frames[0].PTS-time.Duration(i)*frameTime).Abs() > 20*time.Microsecond {
			t.Fatalf("frame %d has %d bytes, at %v", i, len(f.Data), f.PTS)
		}
	}
}

type warnings struct {
	logging.LeveledLogger
	said chan string
}

func (w warnings) NewLogger(string) logging.LeveledLogger { return w }
func (w warnings) Warn(text string)                       { w.said <- text }

func TestADCCPStreamReachesAPionTrack(t *testing.T) {
	t.Parallel()
	sent := gatewaytest.Track("H264", sdpdccp.SendOnly)
	sent.Codecs[0].Parameters = "packetization-mode=1;profile-level-id=42e01f;sprop-parameter-sets=Z0LgH4g=,aM48gA=="
	out, in, session := dccpPair(t, sent)
	browser, pc := peerConnection(t), peerConnection(t)
	sender, tracks := Must(pc.AddTrack(Must(LocalTrack(in, "s")))), onTrack(browser)
	log, ended := warnings{logging.NewDefaultLoggerFactory().NewLogger(""), make(chan string, 2)}, make(chan error)
	go func() { ended <- NewBridge(pc, &Config{LoggerFactory: log}).FromDCCP(t.Context(), in, sender) }()

	// All of it is written before the PeerConnection is up, with two B-frames.
	order, want := []int{0, 2, 1, 4, 3}, []byte("\x00\x00\x00\x01\x67\x42\xe0\x1f\x88\x00\x00\x00\x01\x68\xce\x3c\x80")
	for _, n := range order {
		data := slice(map[bool]byte{true: 0x65, false: 0x41}[n == 0], n, 3000)
		Check(t, out.WriteFrame(rtpdccp.Frame{Data: data, PTS: time.Duration(n) * frameTime}))
		want = append(want, data...)
	}
	connect(t, pc, browser)
	eventually(t, "the track begins", func() bool { return len(tracks) > 0 })
	remote := <-tracks
	Check(t, remote.SetReadDeadline(time.Now().Add(patience)))
	var got []byte
	var times []uint32
	for depacketizer := (&codecs.H264Packet{}); len(times) < len(order); {
		p, _, err := remote.ReadRTP()
		Check(t, err)
		if got = append(got, Must(depacketizer.Unmarshal(p.Payload))...); p.Marker {
			times = append(times, p.Timestamp)
		}
	}
	if !bytes.Equal(got, want) ||
		!slices.EqualFunc(times, order, func(ts uint32, n int) bool { return ts-times[0] == uint32(n*1800) }) {
		t.Errorf("%d bytes of %d, with the timestamps %v", len(got), len(want), times)
	}
	if len(log.said) != 1 || !bytes.Contains([]byte(<-log.said), []byte("-bf 0")) {
		t.Error("B-frames did not cause one warning with the remedy")
	}

	if taken(out.KeyframeRequests())() {
		t.Error("a keyframe was requested without need")
	}
	Check(t, browser.WriteRTCP([]rtcp.Packet{&rtcp.PictureLossIndication{MediaSSRC: uint32(remote.SSRC())}}))
	eventually(t, "the request for a keyframe arrives", taken(out.KeyframeRequests()))
	Check(t, session.Close())
	Check(t, <-ended)
}

func TestAWebRTCPublishersLossIsRepairedOnItsOwnLeg(t *testing.T) {
	t.Parallel()
	s, path := serve(t, &Config{Latency: 10 * time.Second}), &lossy{}
	browser := peerConnection(t, path.options()...)
	vp8 := Must(webrtc.NewTrackLocalStaticRTP(webrtc.RTPCodecCapability{MimeType: webrtc.MimeTypeVP8}, "v", "s"))
	w := &packetWriter{TrackLocalStaticRTP: vp8, payloader: &codecs.VP8Payloader{}}
	sender := Must(browser.AddTrack(w))
	feedback := listenTo(sender)
	Check(t, gatewaytest.Join(t.Context(), s.address+"/live", browser))
	in := s.call(patient, sdpdccp.RecvOnly, "VP8").Streams()[0]
	r, n := record(in), 0
	s.await(dccpWatchers, 1)
	Check(t, sender.SetReadDeadline(time.Time{})) // waits for SRTP
	eventually(t, "50 frames arrive", func() bool {
		w.write(t, n, gatewaytest.Picture(n, 4000, n == 0))
		n++
		return len(r.now()) >= 50
	})
	Check(t, browser.Close())
	for i, f := range r.all(t) {
		if !bytes.Equal(f.Data, gatewaytest.Picture(i, 4000, i == 0)) {
			t.Fatalf("frame %d is number %d, of %d bytes", i, gatewaytest.Number(f.Data), len(f.Data))
		}
	}
	if lost := in.Stats().PacketsLost; path.dropped.Load() < 15 || lost > 0 || feedback.plis.Load() > 0 {
		t.Errorf("%d packets dropped, %d lost on the DCCP leg, %d keyframes requested", path.dropped.Load(), lost,
			feedback.plis.Load())
	}
}

func TestAWebRTCSubscriberGetsRepairsAndReportsThatAlignItsTracks(t *testing.T) {
	t.Parallel()
	s, browser := serve(t, nil), peerConnection(t)
	publisher := s.call(patient, sdpdccp.SendOnly, "VP8", "opus")
	for _, kind := range []webrtc.RTPCodecType{picture, sound} {
		Must(browser.AddTransceiverFromKind(kind, webrtc.RTPTransceiverInit{Direction: receives}))
	}
	type played struct {
		remoteTrack
		first   *rtp.Packet
		repairs atomic.Int32
		report  atomic.Pointer[rtcp.SenderReport]
	}
	begun := map[webrtc.RTPCodecType]chan *played{picture: make(chan *played, 1), sound: make(chan *played, 1)}
	browser.OnTrack(func(track *webrtc.TrackRemote, receiver *webrtc.RTPReceiver) {
		p := &played{remoteTrack: remoteTrack{track, receiver}}
		go readRTCP(receiver.Read, func(packet rtcp.Packet) {
			if report, ok := packet.(*rtcp.SenderReport); ok {
				p.report.Store(report)
			}
		})
		p.first, _, _ = track.ReadRTP()
		begun[track.Kind()] <- p
		for packet, _, err := track.ReadRTP(); err == nil; packet, _, err = track.ReadRTP() {
			if packet.SequenceNumber == p.first.SequenceNumber && bytes.Equal(packet.Payload, p.first.Payload) {
				p.repairs.Add(1)
			}
		}
	})
	Check(t, gatewaytest.Join(t.Context(), s.address+"/live", browser))
	s.await(webrtcWatchers, 1)

	// The sound is sent with the picture, but is to be played 300 ms after it.
	const apart = 300 * time.Millisecond
	n := 0
	sendUntil := func(what string, holds func() bool) {
		eventually(t, what, func() bool {
			writePicture(t, publisher.Streams()[0], n, 100, n == 0)
			Check(t, publisher.Streams()[1].WriteFrame(rtpdccp.Frame{Data: []byte{0xf8, 0xff, 0xfe},
				PTS: apart + time.Duration(n)*frameTime}))
			n++
			return holds()
		})
	}
	sendUntil("both tracks begin", func() bool { return len(begun[picture])+len(begun[sound]) == 2 })
	v, a := <-begun[picture], <-begun[sound]
	Check(t, browser.WriteRTCP([]rtcp.Packet{&rtcp.TransportLayerNack{MediaSSRC: uint32(v.SSRC()),
		Nacks: []rtcp.NackPair{{PacketID: v.first.SequenceNumber}}}}))
	sendUntil("reports and the repair arrive", func() bool {
		return v.report.Load() != nil && a.report.Load() != nil && v.repairs.Load() > 0
	})
	startsAt := func(p *played) float64 { // RFC 3550 §6.4.1
		r := p.report.Load()
		return float64(r.NTPTime)/(1<<32) + float64(int32(p.first.Timestamp-r.RTPTime))/float64(p.Codec().ClockRate)
	}
	got := time.Duration((startsAt(a) - startsAt(v)) * float64(time.Second))
	if (got - apart).Abs() > time.Millisecond {
		t.Errorf("the sound starts %v after the picture, want %v", got, apart)
	}

	halfLost := rtcp.ReceptionReport{SSRC: uint32(v.SSRC()), FractionLost: 128}
	Check(t, browser.WriteRTCP([]rtcp.Packet{&rtcp.ReceiverReport{Reports: []rtcp.ReceptionReport{halfLost}}}))
	sendUntil("heavy loss causes shedding", func() bool { return s.metric(`shed_frames_total{stream="live"}`) > 0 })
	Check(t, publisher.Close())
	eventually(t, "the subscriber is told of the end", func() bool {
		return browser.ConnectionState() == webrtc.PeerConnectionStateClosed
	})
	s.await("sessions", 0)
}
