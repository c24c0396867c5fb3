// Package gatewaytest has the peers of a gateway, for its tests and its benchmark. They
// stay on loopback.
package gatewaytest

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"

	"github.com/pion/ice/v4"
	"github.com/pion/webrtc/v4"

	"github.com/dccpmedia/dccpmedia/internal/whip"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/signaling"
)

// Track returns a track of one codec: "opus", or the name of one for video.
func Track(codec string, direction sdpdccp.Direction) negotiator.Track {
	if codec == "opus" {
		return negotiator.Track{
			Kind: "audio", Direction: direction, Codecs: []rtpdccp.Codec{{Name: codec, ClockRate: 48000, Channels: 2}},
		}
	}
	c := rtpdccp.Codec{Name: codec, ClockRate: 90000}
	if codec == "H264" {
		c.Parameters = "packetization-mode=1"
	}
	return negotiator.Track{Kind: "video", Direction: direction, Codecs: []rtpdccp.Codec{c}}
}

// Call joins the stream at a "host:port/name" over DCCP-UDP.
func Call(
	ctx context.Context, target string, cfg negotiator.Config, tracks ...negotiator.Track,
) (*rtpdccp.Session, error) {
	cfg.Address = "127.0.0.1:0"
	session, err := signaling.Dial(ctx, target, &signaling.Config{Negotiator: cfg}, tracks...)
	if err != nil {
		return nil, err
	}
	return session.Session, nil
}

// PeerConnection returns a WebRTC peer on loopback. It has pion's default codecs and interceptors, unless
// options change them.
func PeerConnection(options ...func(*webrtc.API)) (*webrtc.PeerConnection, error) {
	var e webrtc.SettingEngine
	e.SetIPFilter(net.IP.IsLoopback)
	e.SetNetworkTypes([]webrtc.NetworkType{webrtc.NetworkTypeUDP4})
	e.SetIncludeLoopbackCandidate(true)
	e.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	e.SetSRTPReplayProtectionWindow(1024)
	return webrtc.NewAPI(append(options, webrtc.WithSettingEngine(e))...).NewPeerConnection(webrtc.Configuration{})
}

// Describe makes pc's offer, or its answer if it has been given an offer, with all candidates.
func Describe(pc *webrtc.PeerConnection) (d webrtc.SessionDescription, err error) {
	if pc.RemoteDescription() == nil {
		d, err = pc.CreateOffer(nil)
	} else {
		d, err = pc.CreateAnswer(nil)
	}
	gathered := webrtc.GatheringCompletePromise(pc)
	if err == nil {
		err = pc.SetLocalDescription(d)
	}
	if err != nil {
		return d, err
	}
	<-gathered
	return *pc.LocalDescription(), nil
}

// Join sends pc's offer to the stream at a "host:port/name", and takes the answer.
func Join(ctx context.Context, target string, pc *webrtc.PeerConnection) error {
	offer, err := Describe(pc)
	if err != nil {
		return err
	}
	answer, err := whip.Post(ctx, target, "", []byte(offer.SDP))
	if err != nil {
		return err
	}
	return pc.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeAnswer, SDP: string(answer)})
}

// Picture returns a frame that looks like VP8 (RFC 6386 §9.1), and ends in its number.
func Picture(number, size int, key bool) []byte {
	data := make([]byte, size-4, size)
	for i := range data {
		data[i] = byte(i*7 + number)
	}
	copy(data, "\x10\x00\x00\x9d\x01\x2a\x40\x01\xf0\x00") // the header of a keyframe of 320×240
	if !key {
		data[0] |= 1
	}
	return binary.BigEndian.AppendUint32(data, uint32(number))
}

// Number returns the number that a Picture ends in.
func Number(picture []byte) int { return int(binary.BigEndian.Uint32(picture[len(picture)-4:])) }

// Metrics returns a gateway's figures, by their names with labels.
func Metrics(address string) (map[string]float64, error) {
	response, err := http.Get("http://" + address + "/metrics")
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("metrics: %s", response.Status)
	}
	figures, lines := map[string]float64{}, bufio.NewScanner(response.Body)
	for lines.Scan() {
		if line, cut := lines.Text(), strings.LastIndexByte(lines.Text(), ' '); cut > 0 && line[0] != '#' {
			figures[line[:cut]], err = strconv.ParseFloat(line[cut+1:], 64)
			if err != nil {
				return nil, err
			}
		}
	}
	return figures, lines.Err()
}
