// Command pionleg is a pion program with a DCCP-UDP leg added, all in this file: it passes
// each track that it receives to a listener.
//
//	sendrecv recv out.mkv --listen 127.0.0.1:6000
//	go run ./examples/pionleg 127.0.0.1:6000
package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"

	"github.com/pion/webrtc/v4"

	"github.com/dccpmedia/dccpmedia/gateway"
	"github.com/dccpmedia/dccpmedia/negotiator"
)

// forward is for OnTrack to call. It returns when the track has ended.
func forward(pc *webrtc.PeerConnection, track *webrtc.TrackRemote, receiver *webrtc.RTPReceiver, address string) error {
	call, err := negotiator.Offer(nil, gateway.DCCPTrack(track))
	if err != nil {
		return err
	}
	defer call.Close()

	response, err := http.Post("http://"+address, "application/sdp", bytes.NewReader(call.SDP()))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(response.Body, 1<<18))
	if err != nil || response.StatusCode != http.StatusCreated {
		return fmt.Errorf("no answer: %s: %q", response.Status, answer)
	}
	if err := call.SetAnswer(answer); err != nil {
		return err
	}

	session, err := call.Start(context.Background())
	if err != nil {
		return err
	}
	return gateway.NewBridge(pc, nil).ToDCCP(context.Background(), track, receiver, session.Streams()[0])
}
