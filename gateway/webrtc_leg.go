package gateway

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/webrtc/v4"
)

// closeDelay is how long a subscriber has for its last repairs and frames before DTLS closes.
const closeDelay = 250 * time.Millisecond

// A webrtcLeg is a leg over a PeerConnection.
type webrtcLeg struct {
	*Bridge
	agreed  []track // with the peer's payload types; see chooseCodecs
	timeout time.Duration
	senders []*webrtc.RTPSender          // in the order of agreed; nil for a track that is left out
	arrived map[string]chan *remoteTrack // by kind: the track, once its first packet has come
	goodbye atomic.Pointer[rtcp.Goodbye] // the BYE to send at the end; nil until tracks are sent

	up, ended chan struct{}
	hasFailed atomic.Bool
	closing   sync.Once
}

func newWebRTCLeg(b *Bridge, agreed []track, timeout time.Duration) *webrtcLeg {
	l := &webrtcLeg{
		Bridge:  b,
		agreed:  agreed,
		timeout: timeout,
		arrived: map[string]chan *remoteTrack{audio: make(chan *remoteTrack, 1), video: make(chan *remoteTrack, 1)},
		up:      make(chan struct{}),
		ended:   make(chan struct{}),
	}
	markUp := sync.OnceFunc(func() { close(l.up) })
	markEnded := sync.OnceFunc(func() { close(l.ended) })
	b.pc.OnConnectionStateChange(func(state webrtc.PeerConnectionState) {
		switch state {
		case webrtc.PeerConnectionStateConnected:
			markUp()
		case webrtc.PeerConnectionStateFailed, webrtc.PeerConnectionStateClosed:
			l.hasFailed.CompareAndSwap(false, state == webrtc.PeerConnectionStateFailed)
			markEnded()
			_ = b.pc.Close() // a failure alone would leave the readers waiting
		}
	})
	b.pc.OnTrack(func(t *webrtc.TrackRemote, receiver *webrtc.RTPReceiver) {
		select {
		case l.arrived[t.Kind().String()] <- &remoteTrack{t, receiver}:
		default: // beyond what was agreed
		}
	})
	return l
}

func (l *webrtcLeg) addSenders() error {
	l.senders = make([]*webrtc.RTPSender, len(l.agreed))
	for i, t := range l.agreed {
		if t.kind == "" {
			continue
		}
		local, err := webrtc.NewTrackLocalStaticRTP(t.capability(), t.kind, "gateway")
		if err != nil {
			return err
		}
		l.senders[i], err = l.pc.AddTrack(local)
		if err != nil {
			return err
		}
	}
	return nil
}

func (l *webrtcLeg) connect(ctx context.Context) error {
	select {
	case <-l.up:
		return nil
	case <-l.ended:
		return errors.New("ICE or DTLS failed")
	case <-time.After(l.timeout):
		return fmt.Errorf("nothing got through over UDP within %v", l.timeout)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (l *webrtcLeg) sources(ctx context.Context) (sources []source, _ error) {
	for _, t := range l.agreed {
		t.codec = withoutPayloadTypes(t.codec)
		src, err := l.newSource(t, func() *remoteTrack {
			select {
			case remote := <-l.arrived[t.kind]:
				return remote
			case <-l.ended:
				return nil
			}
		})
		if err != nil {
			return nil, err
		}
		sources = append(sources, src)
	}
	return sources, l.connect(ctx)
}

func (l *webrtcLeg) sinks(ctx context.Context) ([]sink, error) {
	if err := l.connect(ctx); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, l.timeout)
	defer cancel()
	sinks := make([]sink, len(l.agreed))
	bye := &rtcp.Goodbye{}
	for i, sender := range l.senders {
		if sender == nil {
			continue
		}
		s, err := l.newSink(ctx, l.agreed[i], sender)
		if err != nil {
			return nil, err
		}
		sinks[i] = s
		bye.Sources = append(bye.Sources, s.ssrc)
	}
	l.goodbye.Store(bye)
	return sinks, nil
}

// ICE asks a publisher for consent (RFC 7675) this often, so that several answers fall within a probe.
const (
	consentInterval = 250 * time.Millisecond
	webrtcProbeTime = time.Second
)

// answers waits for media, or for an answer to ICE's checks.
func (l *webrtcLeg) answers(ctx context.Context) bool {
	heard := func() (uint64, bool) {
		pair, isUp := l.pc.SCTP().Transport().ICETransport().GetSelectedCandidatePairStats()
		return pair.BytesReceived + pair.ResponsesReceived, isUp
	}
	ctx, cancel := context.WithTimeout(ctx, webrtcProbeTime)
	defer cancel()
	before, _ := heard()
	for poll := time.Tick(consentInterval / 5); ; {
		select {
		case <-poll:
		case <-l.ended:
			return false
		case <-ctx.Done():
			return false
		}
		if now, isUp := heard(); isUp && now != before {
			return true
		}
	}
}

func (l *webrtcLeg) failure() error {
	if l.hasFailed.Load() {
		return fmt.Errorf("nothing got through over UDP for %v", l.timeout)
	}
	return nil
}

// breakOff has close give a reason in its BYE. WebRTC has no other way to end with an error.
func (l *webrtcLeg) breakOff() {
	if bye := l.goodbye.Load(); bye != nil {
		l.goodbye.Store(&rtcp.Goodbye{Sources: bye.Sources, Reason: brokeOffReason})
	}
}

func (l *webrtcLeg) abort()                { _ = l.pc.Close() }
func (l *webrtcLeg) done() <-chan struct{} { return l.ended }

func (l *webrtcLeg) close() {
	l.closing.Do(func() {
		if bye := l.goodbye.Load(); bye != nil {
			select {
			case <-time.After(closeDelay):
				l.sendRTCP(bye)
			case <-l.ended:
			}
		}
		_ = l.pc.GracefulClose()
	})
}
