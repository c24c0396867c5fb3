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

// farewell is how long a subscriber has for its last repairs and frames before DTLS closes.
const farewell = 250 * time.Millisecond

type webrtcLeg struct {
	*Bridge
	agreed  []track // with the peer's payload types; see chooseCodecs
	timeout time.Duration
	senders []*webrtc.RTPSender          // beside agreed
	began   map[string]chan *remoteTrack // by kind
	sent    atomic.Pointer[rtcp.Goodbye] // names the tracks, once they flow

	up, ended chan struct{}
	closing   sync.Once
}

func newWebRTCLeg(b *Bridge, agreed []track, timeout time.Duration) *webrtcLeg {
	l := &webrtcLeg{
		Bridge: b, agreed: agreed, timeout: timeout, up: make(chan struct{}), ended: make(chan struct{}),
		began: map[string]chan *remoteTrack{audio: make(chan *remoteTrack, 1), video: make(chan *remoteTrack, 1)},
	}
	markUp, markEnded := sync.OnceFunc(func() { close(l.up) }), sync.OnceFunc(func() { close(l.ended) })
	b.pc.OnConnectionStateChange(func(state webrtc.PeerConnectionState) {
		switch state {
		case webrtc.PeerConnectionStateConnected:
			markUp()
		case webrtc.PeerConnectionStateFailed, webrtc.PeerConnectionStateClosed:
			markEnded()
			_ = b.pc.Close() // a failure alone would leave the readers waiting
		}
	})
	b.pc.OnTrack(func(t *webrtc.TrackRemote, receiver *webrtc.RTPReceiver) {
		select {
		case l.began[t.Kind().String()] <- &remoteTrack{t, receiver}:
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
			case remote := <-l.began[t.kind]:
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
	sinks, bye := make([]sink, len(l.agreed)), &rtcp.Goodbye{}
	for i, sender := range l.senders {
		if sender == nil {
			continue
		}
		s, err := l.newSink(ctx, l.agreed[i], sender)
		if err != nil {
			return nil, err
		}
		sinks[i], bye.Sources = s, append(bye.Sources, s.ssrc)
	}
	l.sent.Store(bye)
	return sinks, nil
}

func (l *webrtcLeg) done() <-chan struct{} { return l.ended }

func (l *webrtcLeg) close() {
	l.closing.Do(func() {
		if bye := l.sent.Load(); bye != nil {
			select {
			case <-time.After(farewell):
				l.sendRTCP(bye)
			case <-l.ended:
			}
		}
		_ = l.pc.GracefulClose()
	})
}
