// Command pionleg is a pion program with a DCCP-UDP leg added, all in this file: it passes
// each track that it receives to a listener.
//
//	sendrecv recv out.mkv --listen 127.0.0.1:6000
//	go run ./examples/pionleg 127.0.0.1:6000
package main

import (
	"context"

	"github.com/pion/webrtc/v4"

	"github.com/dccpmedia/dccpmedia/gateway"
	"github.com/dccpmedia/dccpmedia/signaling"
)

// forward is for OnTrack to call. It returns when the track has ended.
func forward(pc *webrtc.PeerConnection, track *webrtc.TrackRemote, receiver *webrtc.RTPReceiver, address string) error {
	ctx := context.Background()
	session, err := signaling.Dial(ctx, address, nil, gateway.DCCPTrack(track))
	if err != nil {
		return err
	}
	defer session.Close()
	return gateway.NewBridge(pc, nil).ToDCCP(ctx, track, receiver, session.Streams()[0])
}
