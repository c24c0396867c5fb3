package main

import (
	"log"
	"net"
	"os"
	"time"

	"github.com/pion/ice/v4"
	"github.com/pion/webrtc/v4"
	"github.com/pion/webrtc/v4/pkg/media"
)

// main stands for the program that was there before. In place of a browser, a second
// PeerConnection sends it a second of silence.
func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: pionleg HOST:PORT")
	}
	var settings webrtc.SettingEngine
	settings.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	settings.SetIncludeLoopbackCandidate(true)
	settings.SetIPFilter(net.IP.IsLoopback)
	api := webrtc.NewAPI(webrtc.WithSettingEngine(settings))
	pc := must(api.NewPeerConnection(webrtc.Configuration{}))
	browser := must(api.NewPeerConnection(webrtc.Configuration{}))

	begun, ended := make(chan struct{}), make(chan error)
	pc.OnTrack(func(track *webrtc.TrackRemote, receiver *webrtc.RTPReceiver) {
		close(begun)
		ended <- forward(pc, track, receiver, os.Args[1])
	})

	opus := webrtc.RTPCodecCapability{MimeType: webrtc.MimeTypeOpus}
	microphone := must(webrtc.NewTrackLocalStaticSample(opus, "audio", "example"))
	must(browser.AddTrack(microphone))
	describe(browser, must(browser.CreateOffer(nil)), pc)
	describe(pc, must(pc.CreateAnswer(nil)), browser)

	const frameTime = 20 * time.Millisecond
	for heard, ticks := time.Duration(0), time.Tick(frameTime); heard < time.Second; <-ticks {
		check(microphone.WriteSample(media.Sample{Data: []byte{0xf8, 0xff, 0xfe}, Duration: frameTime}))
		select {
		case <-begun:
			heard += frameTime
		default:
		}
	}
	check(pc.Close())
	check(<-ended)
}

func describe(from *webrtc.PeerConnection, d webrtc.SessionDescription, to *webrtc.PeerConnection) {
	gathered := webrtc.GatheringCompletePromise(from)
	check(from.SetLocalDescription(d))
	<-gathered
	check(to.SetRemoteDescription(*from.LocalDescription()))
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		log.Fatalln("pionleg:", err)
	}
}
