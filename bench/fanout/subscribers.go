package main

import (
	"context"

	"github.com/pion/rtp"
	"github.com/pion/rtp/codecs"
	"github.com/pion/webrtc/v4"

	"github.com/dccpmedia/dccpmedia/internal/testkit/gatewaytest"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// Each adds one subscriber, with a socket of its own, to the audience.
var joiners = map[string]func(ctx context.Context, target string, a *audience) error{
	"dccp":   joinDCCP,
	"webrtc": joinWebRTC,
	overPion: joinWebRTC,
}

func joinDCCP(ctx context.Context, target string, a *audience) error {
	session, err := gatewaytest.Call(ctx, target, negotiator.Config{}, gatewaytest.Track("VP8", sdpdccp.RecvOnly))
	if err != nil {
		return err
	}
	a.members = append(a.members, session)
	go func() {
		for stream := session.Streams()[0]; ; {
			f, err := stream.ReadFrame()
			if err != nil {
				return
			}
			a.got(gatewaytest.Number(f.Data), len(f.Data))
		}
	}()
	return nil
}

func joinWebRTC(ctx context.Context, target string, a *audience) error {
	pc, err := gatewaytest.PeerConnection()
	if err != nil {
		return err
	}
	if _, err := pc.AddTransceiverFromKind(webrtc.RTPCodecTypeVideo,
		webrtc.RTPTransceiverInit{Direction: webrtc.RTPTransceiverDirectionRecvonly}); err != nil {
		return err
	}
	a.members = append(a.members, pc)
	pc.OnTrack(func(track *webrtc.TrackRemote, _ *webrtc.RTPReceiver) { countFrames(track, a) })
	return gatewaytest.Join(ctx, target, pc)
}

// countFrames adds up each frame's packets, in any order and however late.
func countFrames(track *webrtc.TrackRemote, a *audience) {
	const ticksPerFrame = 90000 / framesPerSecond
	type key struct {
		timestamp uint32
		seq       uint16
	}
	seen, sizes, buffer := map[key]bool{}, map[uint32]int{}, make([]byte, 1500)
	var zero uint32
	for {
		n, _, err := track.Read(buffer)
		if err != nil {
			return
		}
		var p rtp.Packet
		var vp8 codecs.VP8Packet
		if p.Unmarshal(buffer[:n]) != nil || seen[key{p.Timestamp, p.SequenceNumber}] {
			continue
		}
		if len(seen) == 0 {
			zero = p.Timestamp
		}
		seen[key{p.Timestamp, p.SequenceNumber}] = true
		data, _ := vp8.Unmarshal(p.Payload)
		sizes[p.Timestamp] += len(data)
		a.got(int(p.Timestamp-zero)/ticksPerFrame, sizes[p.Timestamp])
	}
}
