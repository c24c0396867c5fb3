package negotiator

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// An offer is one that this end has made.
type offer struct {
	sections []*section
	groups   [][]string // the MIDs of each a=group:BUNDLE line
	tag      []byte     // its proof of the passphrase, which the answer's proof must cover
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
	err = c.assignBundles(o)
	if err == nil {
		err = c.describeMedia(o)
	}
	if err == nil {
		o.tag, err = c.describe(o.sections, o.groups, c.terms, nil)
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
	// Tracks that name their section choose first, so that another cannot take it from them.
	continues := make([]bool, len(tracks))
	for _, named := range []bool{true, false} {
		for i := range tracks {
			if (tracks[i].MID != "") == named {
				continues[i] = c.continueSection(sections, &tracks[i])
			}
		}
	}
	for i := range tracks {
		if continues[i] {
			continue
		}
		t := &tracks[i]
		s := &section{track: t, local: sdpdccp.Media{Kind: t.Kind, MID: t.MID}}
		if t.MID == "" {
			s.local.MID = c.unusedMID(tracks, sections)
		}
		if free := c.freeSection(sections, t.MID); free >= 0 {
			sections[free] = s
		} else {
			sections = append(sections, s)
		}
	}
	return sections
}

// continueSection gives t the first section that is in use, suits it and has no track yet. It reports whether
// there was one.
func (c *Call) continueSection(sections []*section, t *Track) bool {
	for i, s := range sections {
		old := c.previous(i)
		if old != nil && s.track == nil && t.suits(&old.local) {
			s.track = t
			s.declined = nil
			return true
		}
	}
	return false
}

// suits reports whether a section has the track's kind, its MID if it names one, and RTP if it needs that.
func (t *Track) suits(m *sdpdccp.Media) bool {
	return t.Kind == m.Kind && (t.MID == "" || t.MID == m.MID) && (t.Protocol == "") == m.Proto.IsRTP()
}

func (c *Call) unusedMID(tracks []Track, sections []*section) string {
	for {
		mid := c.numbers.nextMID()
		namedByTrack := slices.ContainsFunc(tracks, func(t Track) bool { return t.MID == mid })
		if !namedByTrack && !slices.ContainsFunc(sections, func(s *section) bool { return s.local.MID == mid }) {
			return mid
		}
	}
}

// freeSection returns the index of a section that is out of use, or -1. It prefers the one that has this MID,
// which would otherwise be in the offer twice.
func (c *Call) freeSection(sections []*section, mid string) int {
	free := -1
	for i, s := range sections {
		if s.track == nil && c.previous(i) == nil && (free < 0 || s.local.MID == mid) {
			free = i
		}
	}
	return free
}

// assignBundles gives each section of an offer its bundle. Sections that shared one go on sharing, and a new
// RTP section joins an agreed BUNDLE group if there is one.
func (c *Call) assignBundles(o *offer) error {
	// A plan is the sections that will share a bundle, and the bundle that they had, if any.
	type plan struct {
		old     *bundle
		members []*section
	}
	var plans []*plan
	var added []*section
	for i, s := range o.sections {
		if s.track == nil {
			continue
		}
		old := c.previous(i)
		if old == nil {
			added = append(added, s)
		} else if j := slices.IndexFunc(plans, func(p *plan) bool { return p.old == old.bundle }); j >= 0 {
			plans[j].members = append(plans[j].members, s)
		} else {
			plans = append(plans, &plan{old.bundle, []*section{s}})
		}
	}
	hasAgreedGroup := func(p *plan) bool { return p.old != nil && p.old.inGroup }
	var newGroup []string // the MIDs of a BUNDLE group that is offered for the first time
	for _, s := range added {
		canShare := s.track.Protocol == "" && !c.cfg.NoBundle
		if j := slices.IndexFunc(plans, hasAgreedGroup); canShare && j >= 0 {
			plans[j].members = append(plans[j].members, s)
			continue
		}
		// The answer may refuse a new group, so until then each of its sections needs a bundle of its own.
		plans = append(plans, &plan{members: []*section{s}})
		if canShare {
			newGroup = append(newGroup, s.local.MID)
		}
	}

	for _, p := range plans {
		b, err := c.offerBundle(p.old, p.members)
		if err != nil {
			return err
		}
		var mids []string
		for _, s := range p.members {
			s.bundle = b
			s.local.Proto = b.local.Proto
			mids = append(mids, s.local.MID)
		}
		if hasAgreedGroup(p) {
			o.groups = append(o.groups, mids)
		}
	}
	if newGroup != nil {
		o.groups = append(o.groups, newGroup)
	}
	return nil
}

func anyTrack(sections []*section, test func(*Track) bool) bool {
	return slices.ContainsFunc(sections, func(s *section) bool { return test(s.track) })
}

func holdsConnection(t *Track) bool { return t.HoldConnection }
func wantsNew(t *Track) bool        { return t.NewConnection }

var errHoldWithDTLS = errors.New("a=setup:holdconn cannot be used with DTLS")

// offerBundle makes the bundle that an offer describes for members. old is the one that they had, or nil.
func (c *Call) offerBundle(old *bundle, members []*section) (*bundle, error) {
	t := members[0].track
	m := sdpdccp.Media{Setup: cmp.Or(c.cfg.Setup, sdpdccp.ActPass), Connection: sdpdccp.New}
	var security Security
	var err error
	if old != nil {
		security = old.security
		m.Proto = old.local.Proto
		m.ServiceCode = old.local.ServiceCode
		m.RTCPMux = old.local.RTCPMux
	} else {
		m.Proto, security, err = c.offerProfile(t.Protocol == "", c.cfg.Security[0])
		if err != nil {
			return nil, err
		}
		m.ServiceCode = cmp.Or(t.ServiceCode, defaultService(t.Kind, m.Proto))
		m.RTCPMux = m.Proto.IsRTP() && !c.cfg.NoRTCPMux
	}

	keep := old != nil && c.connected(old) && !anyTrack(members, wantsNew)
	switch hold := anyTrack(members, holdsConnection); {
	case hold && security.usesDTLS():
		return nil, errHoldWithDTLS
	case hold, keep && security == SDES:
		// An offer that keeps an SDES connection repeats its key, which must never protect a second one.
		// With holdconn, the answer cannot open another.
		m.Setup = sdpdccp.HoldConn
	}
	switch {
	case keep:
		m.Connection = sdpdccp.Existing
		m.DCCPPort = old.local.DCCPPort
		m.TLSID = old.local.TLSID
		m.Cryptos = old.local.Cryptos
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
	b, err := c.newBundle(security, m, true)
	if keep && err == nil {
		b.existing = old
	}
	return b, err
}

func defaultService(kind string, proto sdpdccp.Proto) transport.ServiceCode {
	if proto.IsRTP() {
		return sdpdccp.ServiceFor(kind)
	}
	return servicePrivate
}

// groupIndex returns the index of the BUNDLE group that lists mid, or -1.
func groupIndex(groups [][]string, mid string) int {
	return slices.IndexFunc(groups, func(mids []string) bool { return mid != "" && slices.Contains(mids, mid) })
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
		m.Formats, err = c.numbers.formats(codecsForReoffer(t.Codecs, c.previous(i)))
		if err != nil {
			return err
		}
		m.Extensions, err = c.numbers.extensions(t.extensions(groupIndex(o.groups, m.MID) >= 0))
		if err != nil {
			return err
		}
	}
	c.numbers.offerRepair(o.sections)
	return nil
}
