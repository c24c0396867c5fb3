package negotiator

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// offer is one that this end has made.
type offer struct {
	sections []*section
	bundles  [][]string
	tag      []byte
}

// Offer begins a call, with one media section for each track.
func Offer(cfg *Config, tracks ...Track) (*Call, error) {
	c, err := newCall(cfg, tracks)
	if err != nil {
		return nil, err
	}
	if err := c.Reoffer(tracks...); err != nil {
		_ = c.Close()
		return nil, err
	}
	return c, nil
}

// Reoffer makes a further offer, of all the tracks that the call is to have
// (RFC 3264 §8). Send SDP to the peer, pass its answer to SetAnswer, and call Start
// again. Until then, or if the peer refuses, the call goes on as it was.
//
// A track continues the section with its MID, or else the first free one of its
// kind, and keeps its connection. Other tracks are added, and sections without a
// track are removed.
func (c *Call) Reoffer(tracks ...Track) error {
	tracks, err := checkTracks(tracks)
	if err != nil {
		return err
	}
	c.offered = nil
	c.prune(false)
	defer c.prune(false)
	o := &offer{sections: c.place(tracks)}
	if err = c.linkOffer(o); err == nil {
		err = c.describeMedia(o)
	}
	if err == nil {
		o.tag, err = c.describe(o.sections, o.bundles, c.terms, nil)
	}
	if err != nil {
		return fmt.Errorf("making an offer: %w", err)
	}
	c.offered = o
	return nil
}

var errRemoved = errors.New("the offer has it at port 0")

// place gives each track its m= line. A new one takes a line that is out of use, if
// there is one (RFC 3264 §8.1).
func (c *Call) place(tracks []Track) []*section {
	sections := make([]*section, len(c.sections))
	for i, old := range c.sections {
		sections[i] = &section{local: old.local}
		sections[i].decline(errRemoved)
	}
	placed := map[*Track]bool{}
	for _, named := range []bool{true, false} {
		for i := range tracks {
			t := &tracks[i]
			for j, s := range sections {
				old := c.previous(j)
				if !placed[t] && (t.MID != "") == named && s.track == nil && old != nil &&
					old.local.Kind == t.Kind && old.local.Proto.IsRTP() == (t.Protocol == "") && (!named || t.MID == old.local.MID) {
					s.track, s.declined, placed[t] = t, nil, true
				}
			}
		}
	}
	for i := range tracks {
		t := &tracks[i]
		if placed[t] {
			continue
		}
		s := &section{track: t, local: sdpdccp.Media{Kind: t.Kind, MID: t.MID}}
		for s.local.MID == "" {
			mid := c.numbers.nextMID()
			if !slices.ContainsFunc(tracks, func(t Track) bool { return t.MID == mid }) && !slices.ContainsFunc(sections, func(s *section) bool { return s.local.MID == mid }) {
				s.local.MID = mid
			}
		}
		free := -1
		for j, other := range sections {
			if other.track == nil && c.previous(j) == nil && (free < 0 || other.local.MID == t.MID) {
				free = j
			}
		}
		if free < 0 {
			sections = append(sections, s)
		} else {
			sections[free] = s
		}
	}
	return sections
}

// linkOffer decides which sections share a link, and which links go on.
func (c *Call) linkOffer(o *offer) error {
	// A group is the sections on one link. Its old link is nil if it is new.
	type group struct {
		old     *link
		members []*section
	}
	var groups []*group
	var added []*section
	for i, s := range o.sections {
		if s.track == nil {
			continue
		}
		old := c.previous(i)
		if old == nil {
			added = append(added, s)
		} else if j := slices.IndexFunc(groups, func(g *group) bool { return g.old == old.link }); j >= 0 {
			groups[j].members = append(groups[j].members, s)
		} else {
			groups = append(groups, &group{old.link, []*section{s}})
		}
	}
	var fresh []string // the MIDs of a bundle that is offered for the first time
	for _, s := range added {
		bundles := s.track.Protocol == "" && !c.cfg.NoBundle
		if j := slices.IndexFunc(groups, func(g *group) bool { return g.old != nil && g.old.bundled }); bundles && j >= 0 {
			groups[j].members = append(groups[j].members, s)
			continue
		}
		if groups = append(groups, &group{members: []*section{s}}); bundles {
			fresh = append(fresh, s.local.MID)
		}
	}

	for _, g := range groups {
		l, err := c.offerLink(g.old, g.members)
		if err != nil {
			return err
		}
		var mids []string
		for _, s := range g.members {
			s.link, s.local.Proto, mids = l, l.local.Proto, append(mids, s.local.MID)
		}
		if g.old != nil && g.old.bundled {
			o.bundles = append(o.bundles, mids)
		}
	}
	if fresh != nil {
		o.bundles = append(o.bundles, fresh)
	}
	return nil
}

func anyTrack(sections []*section, test func(*Track) bool) bool {
	return slices.ContainsFunc(sections, func(s *section) bool { return test(s.track) })
}

func holdsConnection(t *Track) bool { return t.HoldConnection }
func wantsNew(t *Track) bool        { return t.NewConnection }

var errHoldWithDTLS = errors.New("a=setup:holdconn cannot be used with DTLS")

func (c *Call) offerLink(old *link, members []*section) (*link, error) {
	t := members[0].track
	m := sdpdccp.Media{Setup: cmp.Or(c.cfg.Setup, sdpdccp.ActPass), Connection: sdpdccp.New}
	var security Security
	var err error
	if old != nil {
		m.Proto, m.ServiceCode, m.RTCPMux, security = old.local.Proto, old.local.ServiceCode, old.local.RTCPMux, old.security
	} else if m.Proto, security, err = c.cfg.Security[0].offer(t.Protocol == ""); err != nil {
		return nil, err
	} else {
		m.ServiceCode, m.RTCPMux = cmp.Or(t.ServiceCode, defaultService(t.Kind, m.Proto)), m.Proto.IsRTP() && !c.cfg.NoRTCPMux
	}

	keep := old != nil && c.connected(old) && !anyTrack(members, wantsNew)
	switch hold := anyTrack(members, holdsConnection); {
	case hold && security.usesDTLS():
		return nil, errHoldWithDTLS
	case hold, keep && security == SDES: // its key must not serve a second connection
		m.Setup = sdpdccp.HoldConn
	}
	switch {
	case keep:
		m.Connection, m.DCCPPort, m.TLSID, m.Cryptos = sdpdccp.Existing, old.local.DCCPPort, old.local.TLSID, old.local.Cryptos
	case security.usesDTLS():
		m.TLSID = newTLSID()
	case security == SDES:
		for i, suite := range offeredSuites {
			crypto, err := newCrypto(i+1, suite)
			if err != nil {
				return nil, err
			}
			m.Cryptos = append(m.Cryptos, crypto)
		}
	}
	l, err := c.newLink(security, m, true)
	if keep && err == nil {
		l.existing = old
	}
	return l, err
}

func defaultService(kind string, proto sdpdccp.Proto) transport.ServiceCode {
	if proto.IsRTP() {
		return sdpdccp.ServiceFor(kind)
	}
	return servicePrivate
}

func inBundle(bundles [][]string, mid string) int {
	return slices.IndexFunc(bundles, func(mids []string) bool { return mid != "" && slices.Contains(mids, mid) })
}

// describeMedia fills in what each section carries.
func (c *Call) describeMedia(o *offer) (err error) {
	for i, s := range o.sections {
		t, m := s.track, &s.local
		if t == nil {
			continue
		}
		m.Direction = cmp.Or(t.Direction, sdpdccp.SendRecv)
		if t.Protocol != "" {
			m.Formats = []sdpdccp.Format{{ID: t.Protocol}}
			continue
		}
		if m.Formats, err = c.numbers.formats(continued(t.Codecs, c.previous(i))); err != nil {
			return err
		}
		if m.Extensions, err = c.numbers.extensions(t.extensions(inBundle(o.bundles, m.MID) >= 0)); err != nil {
			return err
		}
	}
	c.numbers.offerRepair(o.sections)
	return nil
}
