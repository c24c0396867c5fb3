package gateway

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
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
	pc, err := s.newPeerConnection(o, agreed)
	if err != nil {
		return nil, unusable("%v", err)
	}
	l := newWebRTCLeg(NewBridge(pc, &s.cfg), agreed, s.cfg.Timeout)
	body, err := s.negotiate(ctx, l, o)
	if err != nil {
		l.close()
		return nil, err
	}
	return &answer{l, body, warnings}, nil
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
		case o.role == watching:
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
	if o.role == publishing {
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

func (s *Server) newPeerConnection(o *offer, agreed []track) (*webrtc.PeerConnection, error) {
	engine, chain := &webrtc.MediaEngine{}, &interceptor.Registry{}
	if err := registerCodecs(engine, agreed); err != nil {
		return nil, err
	}
	if err := s.registerInterceptors(engine, chain, o.role); err != nil {
		return nil, err
	}
	settings, err := s.networkSettings(o.reached)
	if err != nil {
		return nil, err
	}
	if o.role == publishing {
		settings.SetICETimeouts(s.cfg.Timeout/2, s.cfg.Timeout/2, min(s.cfg.Timeout/5, consentInterval))
	}
	cfg := webrtc.Configuration{BundlePolicy: webrtc.BundlePolicyMaxBundle}
	if s.cfg.STUN != "" {
		cfg.ICEServers = []webrtc.ICEServer{{URLs: []string{s.cfg.STUN}}}
	}
	api := webrtc.NewAPI(
		webrtc.WithMediaEngine(engine), webrtc.WithInterceptorRegistry(chain), webrtc.WithSettingEngine(settings))
	return api.NewPeerConnection(cfg)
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
func (s *Server) registerInterceptors(engine *webrtc.MediaEngine, chain *interceptor.Registry, r role) error {
	logs := s.cfg.LoggerFactory
	asking := []nack.GeneratorOption{
		nack.GeneratorSize(repairWindow),
		nack.GeneratorMaxNacksPerPacket(maxNACKs),
		nack.WithGeneratorLoggerFactory(logs),
	}
	err := webrtc.ConfigureNackWithOptions(engine, chain, asking,
		nack.ResponderSize(repairWindow), nack.WithResponderLoggerFactory(logs))
	if err != nil || r == watching {
		return err
	}
	reports, err := report.NewReceiverInterceptor(report.WithReceiverLoggerFactory(logs))
	if err != nil {
		return err
	}
	chain.Add(reports)
	return webrtc.ConfigureTWCCSender(engine, chain) // for the publisher's own congestion control
}

func (s *Server) networkSettings(reached netip.Addr) (webrtc.SettingEngine, error) {
	e := webrtc.SettingEngine{LoggerFactory: discreetLogs{s.cfg.LoggerFactory}}
	e.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	e.SetNetworkTypes([]webrtc.NetworkType{webrtc.NetworkTypeUDP4, webrtc.NetworkTypeUDP6})
	e.SetICETimeouts(s.cfg.Timeout/2, s.cfg.Timeout/2, s.cfg.Timeout/5)
	e.SetSRTPReplayProtectionWindow(repairWindow)
	if s.cfg.Advertise.IsValid() {
		// The request may have come through a proxy, and says nothing of where media will.
		reached = s.bound
		rule := webrtc.ICEAddressRewriteRule{
			External:        []string{s.cfg.Advertise.String()},
			AsCandidateType: webrtc.ICECandidateTypeHost,
			Mode:            webrtc.ICEAddressRewriteReplace,
		}
		if err := e.SetICEAddressRewriteRules(rule); err != nil {
			return e, err
		}
	}
	local := reached.IsLoopback() || s.cfg.Advertise.IsLoopback()
	e.SetIncludeLoopbackCandidate(local)
	e.SetIPFilter(func(ip net.IP) bool {
		if local {
			return ip.IsLoopback()
		}
		return reached.IsUnspecified() || ip.Equal(reached.AsSlice())
	})
	return e, e.SetEphemeralUDPPortRange(s.cfg.MinPort, s.cfg.MaxPort)
}

func (s *Server) negotiate(ctx context.Context, l *webrtcLeg, o *offer) ([]byte, error) {
	text := string(o.body)
	if s.cfg.STUN == "" {
		text = withoutCandidates(text)
	}
	if err := l.pc.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeOffer, SDP: text}); err != nil {
		return nil, refuse(http.StatusBadRequest, "the offer: %.200v", err)
	}
	if o.role == watching {
		if err := l.addSenders(); err != nil {
			return nil, unusable("%v", err)
		}
	}
	gathered := webrtc.GatheringCompletePromise(l.pc)
	description, err := l.pc.CreateAnswer(nil)
	if err == nil {
		err = l.pc.SetLocalDescription(description)
	}
	if err != nil {
		return nil, unusable("answering: %v", err)
	}
	select {
	case <-gathered: // the answer must hold every candidate (RFC 9725 §4.3.2)
	case <-ctx.Done():
	}
	final := l.pc.LocalDescription()
	if final == nil || !strings.Contains(final.SDP, "\na=candidate:") {
		return nil, refuse(http.StatusServiceUnavailable, "no UDP port is free for WebRTC")
	}
	return []byte(final.SDP), nil
}

// withoutCandidates keeps ICE from probing addresses that an offer merely names. It learns the
// peer's from the peer's own checks, and sends media once the peer has answered one in turn.
// That is enough unless the server is behind a NAT that lets nothing in unasked.
func withoutCandidates(sdp string) string {
	var kept strings.Builder
	for _, line := range strings.FieldsFunc(sdp, func(r rune) bool { return r == '\r' || r == '\n' }) {
		name := strings.ToLower(strings.TrimSpace(line))
		if !strings.HasPrefix(name, "a=candidate") && !strings.HasPrefix(name, "a=end-of-candidates") {
			kept.WriteString(line + "\r\n")
		}
	}
	return kept.String()
}
