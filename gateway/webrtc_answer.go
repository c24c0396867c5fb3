package gateway

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/pion/ice/v4"
	"github.com/pion/interceptor"
	"github.com/pion/interceptor/pkg/nack"
	"github.com/pion/interceptor/pkg/report"
	"github.com/pion/webrtc/v4"

	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

const (
	// repairWindow is how many packets back a repair may reach.
	repairWindow = 1024
	// maxNACKs bounds the requests for one packet. pion goes on asking even after a repair by RTX.
	maxNACKs = 4
)

func (s *Server) answerWebRTC(ctx context.Context, o *offer, tracks []track) (*answer, error) {
	agreed, warnings, err := chooseCodecs(o, tracks)
	if err != nil {
		return nil, err
	}
	if err := o.checkTransport(); err != nil {
		return nil, err
	}
	sockets, err := s.webrtc.socketsFor(o.reached)
	if err != nil {
		return nil, err
	}
	pc, err := s.newPeerConnection(o, agreed, sockets)
	if err != nil {
		return nil, unusable("%v", err)
	}
	l := newWebRTCLeg(NewBridge(pc, &s.cfg), agreed, s.cfg.Timeout)
	session := &iceSession{pc: pc, port: s.webrtc, sockets: sockets}
	body, err := negotiate(ctx, l, session, o)
	if err != nil {
		l.close()
		return nil, err
	}
	return &answer{leg: l, body: []byte(body), warnings: warnings, ice: session}, nil
}

func negotiate(ctx context.Context, l *webrtcLeg, session *iceSession, o *offer) (answer string, _ error) {
	if err := session.takeOffer(string(o.body)); err != nil {
		return "", err
	}
	if o.role == Watching {
		if err := l.addSenders(); err != nil {
			return "", unusable("%v", err)
		}
	}
	return session.answer(ctx)
}

// chooseCodecs settles on one codec for each kind, so that a publisher cannot switch. For a
// subscriber the result lines up with tracks, and is zero where one is left out.
func chooseCodecs(o *offer, tracks []track) (agreed []track, warnings []string, err error) {
	offered := map[string][]rtpdccp.Codec{}
	for _, kind := range []string{video, audio} {
		sections := o.sections(kind)
		if len(sections) == 0 {
			continue
		}
		m := sections[0]
		offered[kind] = offeredCodecs(m)
		switch {
		case len(m.Fingerprints) == 0 || !strings.Contains(string(m.Proto), "SAVP"):
			return nil, nil, unusable("the offer's protocol is %.40q, without DCCP-UDP or WebRTC's DTLS-SRTP", m.Proto)
		case len(sections) > 1: // RFC 9725 §4.4.2
			return nil, nil, unusable("the offer has %d %s sections, and a WebRTC peer may have one",
				len(sections), kind)
		case o.role == Watching:
			// The publisher's tracks decide, below.
		case slices.ContainsFunc(m.Attributes, func(a sdpdccp.Attribute) bool { return a.Name == "simulcast" }):
			return nil, nil, unusable("simulcast is not supported; send one encoding")
		case len(offered[kind]) == 0:
			return nil, nil, unusable(
				"the offer's %s has none of H.264 in packetization-mode 1, H.265, VP8, VP9, AV1 and Opus", kind)
		case m.Direction.Sends():
			agreed = append(agreed, track{kind: kind, codec: offered[kind][0]})
		}
	}
	if o.role == Publishing {
		return agreed, nil, nil
	}
	agreed = make([]track, len(tracks))
	taken := map[string]bool{}
	for i, t := range tracks {
		if c, ok := bestFor(t.codec, slices.Clone(offered[t.kind])); ok && !taken[t.kind] {
			agreed[i] = track{kind: t.kind, codec: c}
			taken[t.kind] = true
		}
	}
	warnings, err = o.checkCoverage(tracks, func(kind string) bool { return taken[kind] })
	return agreed, warnings, err
}

func (s *Server) newPeerConnection(o *offer, agreed []track, sockets []*sharedSocket) (*webrtc.PeerConnection, error) {
	engine, chain := &webrtc.MediaEngine{}, &interceptor.Registry{}
	if err := registerCodecs(engine, slices.Concat(agreed, o.placeholder(agreed))); err != nil {
		return nil, err
	}
	if err := s.registerInterceptors(engine, chain, o.role); err != nil {
		return nil, err
	}
	settings := s.networkSettings(o.role, sockets)
	if o.mediaSections()[0].Setup == sdpdccp.Active { // pion overlooks an a=setup that is above the sections
		if err := settings.SetAnsweringDTLSRole(webrtc.DTLSRoleServer); err != nil {
			return nil, err
		}
	}
	api := webrtc.NewAPI(
		webrtc.WithMediaEngine(engine), webrtc.WithInterceptorRegistry(chain), webrtc.WithSettingEngine(settings))
	return api.NewPeerConnection(webrtc.Configuration{BundlePolicy: webrtc.BundlePolicyMaxBundle})
}

// placeholder returns a codec for the section that carries the bundle's transport, if no track is of its kind. pion
// would otherwise decline that section, and a browser then refuses the whole answer.
func (o *offer) placeholder(agreed []track) []track {
	for _, m := range o.mediaSections() {
		isUsed := slices.ContainsFunc(agreed, func(t track) bool { return t.kind == m.Kind })
		if codecs := offeredCodecs(m); m.MID == o.Bundles[0][0] && !isUsed && len(codecs) > 0 {
			return []track{{kind: m.Kind, codec: codecs[0]}}
		}
	}
	return nil
}

func registerCodecs(engine *webrtc.MediaEngine, agreed []track) error {
	for _, t := range agreed {
		if t.kind == "" {
			continue
		}
		register := func(capability webrtc.RTPCodecCapability, payloadType uint8) error {
			c := webrtc.RTPCodecParameters{RTPCodecCapability: capability, PayloadType: webrtc.PayloadType(payloadType)}
			return engine.RegisterCodec(c, webrtc.NewRTPCodecType(t.kind))
		}
		if err := register(t.capability(), t.codec.PayloadType); err != nil {
			return err
		}
		if t.codec.RepairType == 0 {
			continue
		}
		rtx := webrtc.RTPCodecCapability{
			MimeType:    t.kind + "/rtx",
			ClockRate:   t.codec.ClockRate,
			SDPFmtpLine: fmt.Sprint("apt=", t.codec.PayloadType),
		}
		if err := register(rtx, t.codec.RepairType); err != nil {
			return err
		}
	}
	engine.RegisterFeedback(webrtc.RTCPFeedback{Type: webrtc.TypeRTCPFBGoogREMB}, webrtc.RTPCodecTypeVideo)
	engine.RegisterFeedback(webrtc.RTCPFeedback{Type: webrtc.TypeRTCPFBCCM, Parameter: "fir"}, webrtc.RTPCodecTypeVideo)
	orientation := webrtc.RTPHeaderExtensionCapability{URI: rtpdccp.ExtensionOrientation}
	return engine.RegisterHeaderExtension(orientation, webrtc.RTPCodecTypeVideo)
}

// registerInterceptors leaves out pion's sender reports, which go by when packets leave
// instead of by presentation time.
func (s *Server) registerInterceptors(engine *webrtc.MediaEngine, chain *interceptor.Registry, r Role) error {
	logs := s.cfg.LoggerFactory
	asking := []nack.GeneratorOption{
		nack.GeneratorSize(repairWindow),
		nack.GeneratorMaxNacksPerPacket(maxNACKs),
		nack.WithGeneratorLoggerFactory(logs),
	}
	err := webrtc.ConfigureNackWithOptions(engine, chain, asking,
		nack.ResponderSize(repairWindow), nack.WithResponderLoggerFactory(logs))
	if err != nil || r == Watching {
		return err
	}
	reports, err := report.NewReceiverInterceptor(report.WithReceiverLoggerFactory(logs))
	if err != nil {
		return err
	}
	chain.Add(reports)
	return webrtc.ConfigureTWCCSender(engine, chain) // for the publisher's own congestion control
}

func (s *Server) networkSettings(r Role, sockets []*sharedSocket) webrtc.SettingEngine {
	e := webrtc.SettingEngine{LoggerFactory: discreetLogs{s.cfg.LoggerFactory}}
	e.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	e.SetNetworkTypes([]webrtc.NetworkType{webrtc.NetworkTypeUDP4, webrtc.NetworkTypeUDP6})
	e.SetSRTPReplayProtectionWindow(repairWindow)
	keepAlive := s.cfg.Timeout / 5
	if r == Publishing {
		keepAlive = min(keepAlive, consentInterval)
	}
	e.SetICETimeouts(s.cfg.Timeout/2, s.cfg.Timeout/2, keepAlive)
	var muxes []ice.UDPMux
	for _, socket := range sockets {
		muxes = append(muxes, socket)
	}
	e.SetICEUDPMux(ice.NewMultiUDPMuxDefault(muxes...))
	return e
}
