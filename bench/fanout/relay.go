package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/pion/ice/v4"
	"github.com/pion/webrtc/v4"
	pionmedia "github.com/pion/webrtc/v4/pkg/media"

	"github.com/dccpmedia/dccpmedia/internal/testkit/gatewaytest"
)

var vp8 = webrtc.RTPCodecCapability{MimeType: webrtc.MimeTypeVP8}

// A relay is the peer of the gateway. It has none of this project's code in its path: it copies the publisher's
// packets to one track that all the viewers share, with pion/webrtc's default interceptors.
type relay struct {
	net.Listener
	api     *webrtc.API
	track   *webrtc.TrackLocalStaticRTP
	viewers atomic.Int64
}

func listenAsRelay() (*relay, error) {
	listener, err := net.Listen("tcp", loopback)
	if err != nil {
		return nil, err
	}
	var settings webrtc.SettingEngine
	settings.SetIPFilter(net.IP.IsLoopback)
	settings.SetNetworkTypes([]webrtc.NetworkType{webrtc.NetworkTypeUDP4})
	settings.SetIncludeLoopbackCandidate(true)
	settings.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	r := &relay{Listener: listener, api: webrtc.NewAPI(webrtc.WithSettingEngine(settings))}
	r.track, err = webrtc.NewTrackLocalStaticRTP(vp8, "video", "bench")
	if err != nil {
		return nil, err
	}
	go func() { _ = http.Serve(listener, r) }() // it ends when the listener is closed
	return r, nil
}

// ServeHTTP answers an offer, or else gives the metrics that measure reads of a gateway.
func (r *relay) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	respond := r.writeMetrics
	if request.Method == http.MethodPost {
		respond = func(w io.Writer) error { return r.answer(w, request.Body) }
	}
	if err := respond(w); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
	}
}

func (r *relay) answer(w io.Writer, body io.Reader) error {
	offer, err := io.ReadAll(body)
	if err != nil {
		return err
	}
	pc, err := r.api.NewPeerConnection(webrtc.Configuration{})
	if err != nil {
		return err
	}
	pc.OnTrack(func(in *webrtc.TrackRemote, _ *webrtc.RTPReceiver) {
		for p, _, err := in.ReadRTP(); err == nil; p, _, err = in.ReadRTP() {
			_ = r.track.WriteRTP(p) // a viewer counts what it misses
		}
	})
	err = pc.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeOffer, SDP: string(offer)})
	if err != nil {
		return err
	}
	if pc.GetTransceivers()[0].Direction() == webrtc.RTPTransceiverDirectionSendonly {
		if err := sendTrack(pc, r.track, func() { r.viewers.Add(1) }); err != nil {
			return err
		}
	}
	answer, err := gatewaytest.Describe(pc)
	if err != nil {
		return err
	}
	_, err = io.WriteString(w, answer.SDP)
	return err
}

// sendTrack adds a track, and reads its RTCP, without which the interceptors repair nothing.
func sendTrack(pc *webrtc.PeerConnection, track webrtc.TrackLocal, connected func()) error {
	sender, err := pc.AddTrack(track)
	if err != nil {
		return err
	}
	pc.OnConnectionStateChange(func(state webrtc.PeerConnectionState) {
		if state == webrtc.PeerConnectionStateConnected {
			connected()
		}
	})
	go func() {
		for buffer := make([]byte, 1500); ; {
			if _, _, err := sender.Read(buffer); err != nil {
				return
			}
		}
	}()
	return nil
}

func (r *relay) writeMetrics(w io.Writer) error {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		return err
	}
	_, err := fmt.Fprintf(w, "%s %f\n%s %d\n%s %d\n",
		cpuMetric, time.Duration(usage.Utime.Nano()+usage.Stime.Nano()).Seconds(),
		memoryMetric, usage.Maxrss<<10, subscribersMetric(overPion), r.viewers.Load())
	return err
}

// publishWebRTC is the relay's publisher.
func publishWebRTC(ctx context.Context, target string) (publisher, error) {
	pc, err := gatewaytest.PeerConnection()
	if err != nil {
		return publisher{}, err
	}
	track, err := webrtc.NewTrackLocalStaticSample(vp8, "video", "bench")
	if err != nil {
		return publisher{}, err
	}
	if err := sendTrack(pc, track, func() {}); err != nil {
		return publisher{}, err
	}
	write := func(picture []byte, _ time.Duration) error {
		// Rounded up, so that the frame lasts a whole number of ticks.
		return track.WriteSample(pionmedia.Sample{Data: picture, Duration: time.Second/framesPerSecond + 1})
	}
	return publisher{write, func() { _ = pc.Close() }}, gatewaytest.Join(ctx, target, pc)
}
