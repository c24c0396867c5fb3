package gateway

import (
	"context"
	"errors"
	"slices"

	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// A DCCP publisher may add a track to its stream. Each DCCP subscriber is then offered that track in its running call.
// Any other subscriber keeps the tracks that it joined with.

// followNewSources calls gain for each track that the publisher adds, until ctx ends.
func (l *dccpLeg) followNewSources(ctx context.Context, gain func(source)) {
	for {
		updated := l.session.Updated()
		for _, st := range l.session.Streams() {
			isKnown := func(known *rtpdccp.Stream) bool { return known.Media().MID == st.Media().MID }
			if len(st.Media().Receive) == 0 || slices.ContainsFunc(l.received, isKnown) {
				continue
			}
			l.received = append(l.received, st)
			if src, err := newDCCPSource(st); err != nil {
				l.log.Warnf("a track that a publisher has added is left out: %v", err)
			} else {
				gain(src)
			}
		}
		select {
		case <-updated:
		case <-ctx.Done():
			return
		}
	}
}

// gain adds a track to the stream, has its subscribers take that up, and returns its index.
func (st *stream) gain(src source) (index int) {
	st.mu.Lock()
	defer st.mu.Unlock()
	index = st.addTrack(src.track())
	for _, sub := range st.subscribers {
		sub.noticeNewTracks()
	}
	return index
}

// noticeNewTracks runs under the stream's lock.
func (sub *subscriber) noticeNewTracks() {
	if sub.takeUp != nil && len(sub.sinks.All()) < len(sub.stream.tracks.All()) {
		go sub.takeUp()
	}
}

// offerNewTracks gives a subscriber a sink for each track that it has yet to be offered, or nil if it cannot take it.
func (s *Server) offerNewTracks(ctx context.Context, sub *subscriber, l leg) {
	sub.offering.Lock()
	defer sub.offering.Unlock()
	st := sub.stream
	for _, t := range st.tracks.All()[len(sub.sinks.All()):] {
		added, err := addSink(ctx, l, t)
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			s.log.Infof("stream %q: a %s subscriber goes on without the new %s: %v", st.name, sub.kind, t.name(), err)
		}
		st.mu.Lock()
		i := sub.addSink(added)
		st.mu.Unlock()
		if added != nil && t.kind == video {
			go sub.passRequests(ctx, i)
		}
	}
}

func addSink(ctx context.Context, l leg, t track) (sink, error) {
	dccp, ok := l.(*dccpLeg)
	if !ok {
		return nil, errors.New("its tracks are fixed")
	}
	stream, err := dccp.addTrack(ctx, t.sent())
	if err != nil {
		return nil, err
	}
	return &dccpSink{stream: stream, log: dccp.log}, nil
}
