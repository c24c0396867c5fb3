package negotiator

import (
	"errors"
	"fmt"
	"slices"

	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// Answer answers an offer. Each offered section takes the first free track that
// suits it, and is declined if there is none or if it cannot be used: see
// [Call.Declined]. Even so there is an answer to send.
func Answer(cfg *Config, offer []byte, tracks ...Track) (*Call, error) {
	c, err := newCall(cfg, tracks)
	if err != nil {
		return nil, err
	}
	if err := c.Reanswer(offer, tracks...); err != nil {
		_ = c.Close()
		return nil, err
	}
	return c, nil
}

// Reanswer answers a further offer of the peer, with all the tracks that the call may
// have. Send SDP to the peer, and call Start again. An offer of this end that still
// waits is withdrawn. If Reanswer fails, the call goes on as it was.
func (c *Call) Reanswer(offer []byte, tracks ...Track) error {
	tracks, err := checkTracks(tracks)
	if err != nil {
		return err
	}
	d, err := sdpdccp.Parse(offer)
	if err != nil {
		return fmt.Errorf("the offer: %w", err)
	}
	tag, err := c.auth.verify(d, nil)
	if err != nil {
		return err
	}
	inheritXR(d)
	readNativePorts(d)
	if len(d.Media) < len(c.sections) {
		return fmt.Errorf("the offer has %d media sections, and cannot have fewer than the %d before it",
			len(d.Media), len(c.sections))
	}
	defer c.prune(false)
	a := &answerer{Call: c, offer: d, tracks: tracks, groupOf: map[int][]int{}, kept: map[*bundle]bool{}}
	a.agreed, err = c.termsWith(d)
	if err != nil {
		return fmt.Errorf("the offer: %w", err)
	}
	if err := a.run(tag); err != nil {
		return fmt.Errorf("answering: %w", err)
	}
	return nil
}

// An answerer holds the state of one answer while it is made. The call takes it over only if all goes well.
type answerer struct {
	*Call
	offer   *sdpdccp.Description
	tracks  []Track
	agreed  terms
	answers []*section       // one for each offered section
	groups  [][]string       // the MIDs of each a=group:BUNDLE line of the answer
	groupOf map[int][]int    // for each offered section, the indexes of those in its BUNDLE group
	kept    map[*bundle]bool // the connected bundles that this answer keeps
}

// run matches the offered sections with tracks, gives bundles to those that it accepts, and writes the answer.
func (a *answerer) run(offerTag []byte) error {
	d := a.offer
	for _, mids := range d.Bundles {
		group := a.indexes(mids)
		for _, i := range group {
			a.groupOf[i] = group
		}
	}
	for i := range d.Media {
		m := &d.Media[i]
		s := &section{local: sdpdccp.Media{Kind: m.Kind, Proto: m.Proto, MID: m.MID, Formats: m.Formats}}
		a.answers = append(a.answers, s)
		err := a.checkAlone(i)
		if err != nil && a.canJoinAny(i) {
			err = nil
		}
		if err == nil {
			err = a.match(s, m, a.previous(i))
		}
		if err == nil && a.agreed.lossless && s.lacksRepair() {
			err = errNoRepair
		}
		if err != nil {
			s.decline(err)
		}
	}
	for _, mids := range d.Bundles {
		if err := a.answerGroup(a.indexes(mids)); err != nil {
			return err
		}
	}
	for i, s := range a.answers {
		if s.declined != nil || s.inUse() {
			continue
		}
		if reason := a.checkAlone(i); reason != nil {
			s.decline(reason)
		} else if err := a.assignBundle([]int{i}, false); err != nil {
			return err
		}
	}

	a.timing = sdpdccp.Description{Start: d.Start, Stop: d.Stop} // RFC 3264 §6
	for _, f := range d.Fields {
		if f.Type == 't' || f.Type == 'r' || f.Type == 'z' {
			a.timing.Fields = append(a.timing.Fields, f)
		}
	}
	if _, err := a.describe(a.answers, a.groups, a.agreed, offerTag); err != nil {
		return err
	}
	for _, s := range a.answers {
		a.numbers.remember(&s.local)
	}
	a.sections = a.answers
	a.offered = nil
	a.terms = a.agreed
	return nil
}

// indexes returns those of the offered sections that have these MIDs.
func (a *answerer) indexes(mids []string) (indexes []int) {
	for _, mid := range mids {
		if i := slices.IndexFunc(a.offer.Media, func(m sdpdccp.Media) bool { return m.MID == mid }); i >= 0 {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

// match gives s a free track that suits the offered section m: the one that it had,
// or else the first. It prefers one with which media can flow, but an offer or a
// track that is on hold is answered all the same.
func (a *answerer) match(s *section, m *sdpdccp.Media, old *section) error {
	var candidates []*Track
	for i := range a.tracks {
		t := &a.tracks[i]
		servesMany := t.Direction == sdpdccp.RecvOnly && t.Protocol == ""
		taken := !servesMany && slices.ContainsFunc(a.answers, func(s *section) bool { return s.track == t })
		if !taken && t.suits(m) {
			candidates = append(candidates, t)
		}
	}
	rank := func(t *Track) int {
		switch {
		case t.MID != "":
			return 0
		case old != nil && slices.Equal(t.Codecs, old.track.Codecs):
			return 1
		default:
			return 2
		}
	}
	slices.SortStableFunc(candidates, func(x, y *Track) int { return rank(x) - rank(y) })
	reason := errors.New("this end has no track for it")
	for _, flowing := range []bool{true, false} {
		for _, t := range candidates {
			d := direction(t.Direction.Sends() && m.Direction.Receives(), t.Direction.Receives() && m.Direction.Sends())
			onHold := old != nil || t.Direction == sdpdccp.Inactive || m.Direction == sdpdccp.Inactive
			if flowing != (d != sdpdccp.Inactive) || !flowing && !onHold {
				continue
			}
			s.local.Direction = d
			reason = s.chooseFormat(t, m)
			if reason == nil {
				s.track = t
				return nil
			}
		}
	}
	return reason
}

func direction(sends, receives bool) sdpdccp.Direction {
	switch {
	case sends && receives:
		return sdpdccp.SendRecv
	case sends:
		return sdpdccp.SendOnly
	case receives:
		return sdpdccp.RecvOnly
	default:
		return sdpdccp.Inactive
	}
}
