package negotiator

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// This file gives the sections of an answer their links: new, kept or shared.

// checkAlone says why section i cannot have a link as it describes one.
func (a *answering) checkAlone(i int) error {
	m := &a.offer.Media[i]
	supported := []sdpdccp.Proto{sdpdccp.UDPDCCP, sdpdccp.UDPDCCPAVP, sdpdccp.UDPDCCPSAVP, sdpdccp.UDPDCCPAVPF, sdpdccp.UDPDCCPSAVPF}
	// Once a bundle is agreed, only its first section describes the link.
	group := a.groups[i]
	follows := len(group) > 0 && a.offer.Media[group[0]].RTCPMux && !m.RTCPMux && m.Proto.IsRTP()
	switch {
	case m.Port == 0 && !m.BundleOnly:
		return errRemoved
	case m.Proto.IsDCCP() && !m.Proto.IsEncapsulated():
		return errors.New("native DCCP is not supported; offer UDP/DCCP/RTP/SAVPF")
	case !slices.Contains(supported, m.Proto):
		return fmt.Errorf("its protocol is %.40q; offer UDP/DCCP/RTP/SAVPF", m.Proto)
	case m.Port == 0, m.DCCPPort == 0, follows:
		return errors.New("it is offered only within a BUNDLE group, which this end cannot use")
	}
	security, err := a.cfg.accept(m)
	if err != nil || a.existing(i, security) != nil {
		return err
	}
	if hasServiceZero(m) {
		return errServiceZero
	}
	setup, err := a.role(m, security)
	if setup == sdpdccp.Active {
		return checkReachable(a.offer, m, a.muxes(m))
	}
	return err
}

func (a *answering) muxes(m *sdpdccp.Media) bool {
	return m.RTCPMux && m.Proto.IsRTP() && !a.cfg.NoRTCPMux
}

// role returns this end's role in a new connection (RFC 4145 §4.1).
func (a *answering) role(m *sdpdccp.Media, security Security) (sdpdccp.Setup, error) {
	switch offered := cmp.Or(m.Setup, sdpdccp.Active); {
	case offered == sdpdccp.HoldConn && security.usesDTLS():
		return "", errHoldWithDTLS
	case offered == sdpdccp.HoldConn:
		return sdpdccp.HoldConn, nil
	case offered == a.cfg.Setup:
		return "", fmt.Errorf("this end cannot answer a=setup:%s", offered)
	case offered == sdpdccp.Passive:
		return sdpdccp.Active, nil
	default:
		return cmp.Or(a.cfg.Setup, sdpdccp.Passive), nil
	}
}

// existing returns the connected link that section i asks to keep, if it can.
func (a *answering) existing(i int, security Security) *link {
	m := &a.offer.Media[i]
	if m.Connection != sdpdccp.Existing {
		return nil
	}
	for _, j := range append([]int{i}, a.groups[i]...) { // a bundle's tag may be a new section
		if old := a.previous(j); old != nil && (j == i || old.link.bundled) && !a.kept[old.link] &&
			a.connected(old.link) && old.link.security == security && old.link.unchanged(m) &&
			old.link.canAnswer(m.Setup) && (old.link.lanes() == 1 || !a.muxes(m)) {
			return old.link
		}
	}
	return nil
}

// canAnswer reports whether a link that is kept can have a role that answers the
// offered one (RFC 4145 §4.1). With DTLS it has to keep its own.
func (l *link) canAnswer(offered sdpdccp.Setup) bool {
	return !l.security.usesDTLS() || offered != sdpdccp.HoldConn && cmp.Or(offered, sdpdccp.Active) != l.local.Setup
}

// canJoin reports whether section i can use the link of section tag (RFC 9143 §9.1).
func (a *answering) canJoin(i, tag int) bool {
	m, t := &a.offer.Media[i], &a.offer.Media[tag]
	return !a.cfg.NoBundle && (m.Port != 0 || m.BundleOnly) && m.Proto.IsRTP() && m.Proto == t.Proto && t.RTCPMux &&
		slices.ContainsFunc(m.Extensions, func(e sdpdccp.Extension) bool { return e.URI == rtpdccp.ExtensionMID && usable(e, m) })
}

// bundle gives one link to as many of a group's sections as can share it. The tag is
// the first that is accepted and could stand alone (RFC 9143 §7.3.1).
func (a *answering) bundle(group []int) error {
	group = slices.DeleteFunc(group, func(i int) bool { return a.answers[i].declined != nil })
	t := slices.IndexFunc(group, func(i int) bool { return a.checkAlone(i) == nil && a.canJoin(i, i) })
	if t < 0 {
		return nil
	}
	members, mids := []int{group[t]}, []string{a.offer.Media[group[t]].MID}
	for _, i := range group {
		if i != group[t] && a.canJoin(i, group[t]) {
			members, mids = append(members, i), append(mids, a.offer.Media[i].MID)
		}
	}
	a.bundles = append(a.bundles, mids)
	return a.link(members, true)
}

// link gives sections the link that the first of them describes.
func (a *answering) link(places []int, bundled bool) error {
	var members []*section
	for _, i := range places {
		members = append(members, a.answers[i])
	}
	m := &a.offer.Media[places[0]]
	security, _ := a.cfg.accept(m) // checkAlone has passed it
	l := a.existing(places[0], security)
	setup, reason := a.role(m, security)
	if reason == nil && setup == sdpdccp.Active {
		reason = checkReachable(a.offer, m, a.muxes(m))
	}
	if l != nil && (reason != nil || !anyTrack(members, wantsNew)) {
		a.kept[l] = true
		l.keep(m)
	} else {
		if anyTrack(members, holdsConnection) {
			if setup = sdpdccp.HoldConn; security.usesDTLS() {
				return errHoldWithDTLS
			}
		}
		var err error
		if l, err = a.answerLink(m, security, setup); err != nil {
			return err
		}
	}
	l.bundled = bundled
	for k, s := range members {
		if s.link = l; m.Proto.IsRTP() {
			s.chooseExtensions(&a.offer.Media[places[k]], bundled)
		}
	}
	return nil
}

// keep describes a link as the answer to an offer that keeps it.
func (l *link) keep(offered *sdpdccp.Media) {
	l.local.Connection = sdpdccp.Existing
	if l.security.usesDTLS() {
		return // its role stays (RFC 8842 §5.3)
	}
	// The roles have no effect, but must still fit each other.
	switch offered.Setup {
	case sdpdccp.HoldConn:
		l.local.Setup = sdpdccp.HoldConn
	case sdpdccp.Passive:
		l.local.Setup = sdpdccp.Active
	default:
		l.local.Setup = sdpdccp.Passive
	}
}

func (a *answering) answerLink(m *sdpdccp.Media, security Security, setup sdpdccp.Setup) (*link, error) {
	remote := *m
	local := sdpdccp.Media{
		Proto: m.Proto, ServiceCode: cmp.Or(m.ServiceCode, defaultService(m.Kind, m.Proto)),
		RTCPMux: a.muxes(m), Setup: setup, Connection: sdpdccp.New,
	}
	if security.usesDTLS() && m.TLSID != "" { // RFC 8842 §5.3
		local.TLSID = newTLSID()
	} else if security == SDES {
		theirs, _ := chooseCrypto(m)
		ours, err := newCrypto(theirs.Tag, theirs.Suite)
		if err != nil {
			return nil, err
		}
		local.Cryptos, remote.Cryptos = []sdpdccp.Crypto{ours}, []sdpdccp.Crypto{theirs}
	}
	l, err := a.newLink(security, local, false)
	if err != nil {
		return nil, err
	}
	return l, a.agree(l, a.offer, &remote)
}
