package gateway

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/pion/logging"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/signaling"
	"github.com/dccpmedia/dccpmedia/transport"
)

// linger is how long, beyond Config.Latency, a leg that ends may go on sending.
const linger = 2 * time.Second

// A dccpLeg is a leg over DCCP-UDP.
type dccpLeg struct {
	start    func(context.Context) (*rtpdccp.Session, error)
	addTrack func(context.Context, negotiator.Track) (*rtpdccp.Stream, error)
	hangUp   func() error
	tracks   []track // for a subscriber
	log      logging.LeveledLogger
	session  *rtpdccp.Session  // nil until it has started
	received []*rtpdccp.Stream // a publisher's, which have been made sources
}

// connectedLeg returns the leg of a call that this server has made.
func connectedLeg(session *signaling.Session, log logging.LeveledLogger) *dccpLeg {
	start := func(context.Context) (*rtpdccp.Session, error) { return session.Session, nil }
	return &dccpLeg{start: start, addTrack: session.AddTrack, hangUp: session.Close, log: log}
}

func (s *Server) callConfig() *negotiator.Config {
	cfg := &negotiator.Config{Timeout: s.cfg.Timeout, LoggerFactory: s.cfg.LoggerFactory}
	cfg.RTP.Latency = s.cfg.Latency
	cfg.RTP.Linger = s.cfg.Latency + linger
	cfg.Transport.DSCP = s.cfg.DSCP
	cfg.Transport.CCID = s.cfg.CCID
	cfg.Transport.Multipath = &transport.Multipath{Recover: true}
	return cfg
}

func (s *Server) answerDCCP(o *offer, tracks []track) (*answer, error) {
	if slices.Contains(o.Attributes, sdpdccp.Attribute{Name: "x-lossless"}) {
		return nil, unusable("a gateway's streams are live, and cannot be lossless")
	}
	if slices.ContainsFunc(o.Attributes, func(a sdpdccp.Attribute) bool { return a.Name == "x-auth" }) {
		return nil, unusable("a gateway takes a token, and no passphrase")
	}
	cfg := s.callConfig()
	cfg.Endpoint = s.endpoint
	cfg.Setup = sdpdccp.Passive // so that an offer cannot aim the server at somebody else
	cfg.Advertise = cmp.Or(s.cfg.Advertise, o.reached).WithZone("").String()
	var ours []negotiator.Track
	if o.role == Publishing {
		cfg.AllowNewTracks = true
		ours = append(ours, anyCodec(video), anyCodec(audio, 0))
	}
	for _, t := range tracks {
		ours = append(ours, t.sent())
	}
	call, err := negotiator.Answer(cfg, o.body, ours...)
	if err != nil {
		return nil, unusable("%v", err)
	}
	l := &dccpLeg{start: call.Start, addTrack: call.AddTrack, hangUp: call.Close, tracks: tracks, log: s.log}
	a := &answer{leg: l, body: call.SDP()}
	if err := call.Err(); err != nil {
		a.close()
		return nil, unusable("%v%s", err, listTracks(tracks))
	}
	if o.role == Watching {
		agreed := &offer{}
		agreed.Description, err = sdpdccp.Parse(a.body)
		if err == nil {
			takes := func(kind string) bool { return len(agreed.sections(kind)) > 0 }
			a.warnings, err = o.checkCoverage(tracks, takes)
		}
	} else if declined := call.Declined(); len(declined) > 0 { // no partial success: RFC 9725 §4.4.3
		err = unusable("%v", declined[0])
	} else {
		a.warnings = o.publisherWarnings()
	}
	if err != nil {
		a.close()
		return nil, err
	}
	return a, nil
}

// publisherWarnings says what WebRTC cannot carry of an offer's tracks. Only their publisher can change them.
func (o *offer) publisherWarnings() (warnings []string) {
	const detour = ", so the page plays it over HTTP with more delay, and WHEP players "
	for _, m := range o.mediaSections() {
		if len(m.Formats) == 0 {
			continue
		}
		t := track{kind: m.Kind, codec: rtpdccp.Codec{Name: m.Formats[0].Name, Parameters: m.Formats[0].Parameters}}
		switch {
		case t.declaresBFrames():
			warnings = append(warnings, "the video has B-frames"+detour+"drop most pictures; ffmpeg -bf 0 avoids that")
		case factsOf(t.codec).Kind != audio || factsOf(t.codec).InWebRTC:
			// Every player gets it.
		case codec.ByRTPName(t.codec.Name) == codec.AAC:
			warnings = append(warnings, "the audio is AAC"+detour+"get no sound; Opus avoids that")
		default:
			warnings = append(warnings, "the audio is "+t.name()+", which not every browser plays; Opus avoids that")
		}
	}
	return slices.Compact(warnings)
}

func listTracks(tracks []track) string {
	if len(tracks) == 0 {
		return ""
	}
	return "; the stream has " + codecNames(tracks)
}

func codecNames(tracks []track) string {
	var names []string
	for _, t := range tracks {
		names = append(names, t.name())
	}
	return strings.Join(names, ", ")
}

func (l *dccpLeg) connect(ctx context.Context) (_ []*rtpdccp.Stream, err error) {
	l.session, err = l.start(ctx)
	if err != nil {
		return nil, err
	}
	if l.session == nil {
		return nil, errors.New("the peer holds the connection")
	}
	return l.session.Streams(), nil
}

// noteFallback logs a connected leg that does not have the live CCID, if the server asked for it.
func (s *Server) noteFallback(st *stream, l leg, role string) {
	dccp, ok := l.(*dccpLeg)
	if !ok || s.cfg.CCID != transport.CCIDLive || len(dccp.session.Streams()) == 0 {
		return
	}
	if got := dccp.session.Streams()[0].Stats().Transport.SendCCID; got != s.cfg.CCID {
		s.log.Infof("stream %q: a %s does not take the live CCID, and has CCID %v", st.name, role, got)
	}
}

func (l *dccpLeg) sources(ctx context.Context) (sources []source, _ error) {
	streams, err := l.connect(ctx)
	for _, st := range streams {
		if len(st.Media().Receive) == 0 {
			continue
		}
		src, err := newDCCPSource(st)
		if err != nil {
			return nil, err
		}
		sources = append(sources, src)
		l.received = append(l.received, st)
	}
	return sources, err
}

// sinks gives each track the first free stream with its codec. That is right for tracks that
// look alike too, because the answer has put them into the sections in order.
func (l *dccpLeg) sinks(ctx context.Context) ([]sink, error) {
	streams, err := l.connect(ctx)
	sinks := make([]sink, len(l.tracks))
	for i, t := range l.tracks {
		j := slices.IndexFunc(streams, func(st *rtpdccp.Stream) bool {
			c := st.Media().Send
			return c != nil && strings.EqualFold(c.Name, t.codec.Name) && c.ClockRate == t.codec.ClockRate
		})
		if j >= 0 {
			sinks[i] = &dccpSink{stream: streams[j], log: l.log}
			streams = slices.Delete(streams, j, j+1)
		}
	}
	return sinks, err
}

func (l *dccpLeg) answers(ctx context.Context) bool { return l.session.Probe(ctx) == nil }

// breakOff resets the connection, since BYE or a close would say that the stream is complete.
func (l *dccpLeg) breakOff() {
	ctx, cancel := context.WithTimeout(context.Background(), linger)
	defer cancel()
	_ = l.session.Flush(ctx) // the peer hears of a failure either way
	l.session.Abort()
}

func (l *dccpLeg) failure() error        { return l.session.Err() }
func (l *dccpLeg) abort()                { l.session.Abort() }
func (l *dccpLeg) done() <-chan struct{} { return l.session.Done() }
func (l *dccpLeg) close()                { _ = l.hangUp() }
