package negotiator

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// This file gives the sections of an answer their bundles: new, kept or shared.

// checkAlone says why a connection cannot be made from the transport attributes of offered section i. Such a
// section may still be able to join another's bundle.
func (a *answerer) checkAlone(i int) error {
	m := &a.offer.Media[i]
	// Once a BUNDLE group is agreed, only its first section has the transport attributes, such as a=rtcp-mux.
	group := a.groupOf[i]
	isUntagged := len(group) > 0 && a.offer.Media[group[0]].RTCPMux && !m.RTCPMux && m.Proto.IsRTP()
	switch unsupported := a.checkProto(m.Proto); {
	case m.Port == 0 && !m.BundleOnly:
		return errRemoved
	case unsupported != nil:
		return unsupported
	case m.Port == 0, m.DCCPPort == 0, isUntagged:
		return errors.New("it is offered only within a BUNDLE group, which this end cannot use")
	}
	security, err := a.cfg.accept(m)
	if err != nil || a.existing(i, security) != nil {
		return err
	}
	if err := checkServiceCode(m); err != nil {
		return err
	}
	setup, err := a.role(m, security)
	if setup == sdpdccp.Active {
		return checkReachable(a.offer, m, a.multiplexesRTCP(m))
	}
	return err
}

func (a *answerer) multiplexesRTCP(m *sdpdccp.Media) bool {
	return m.RTCPMux && m.Proto.IsRTP() && !a.cfg.NoRTCPMux
}

// role returns this end's role in a new connection (RFC 4145 §4.1).
func (a *answerer) role(m *sdpdccp.Media, security Security) (sdpdccp.Setup, error) {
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

// existing returns the connected bundle that section i asks to keep, if it can.
func (a *answerer) existing(i int, security Security) *bundle {
	m := &a.offer.Media[i]
	if m.Connection != sdpdccp.Existing {
		return nil
	}
	// The tagged section of a BUNDLE group may be new, so the bundle is also looked for at the others.
	for _, j := range append([]int{i}, a.groupOf[i]...) {
		old := a.previous(j)
		if old != nil && (j == i || old.bundle.inGroup) && a.canKeep(old.bundle, m, security) {
			return old.bundle
		}
	}
	return nil
}

// canKeep reports whether b is free, still connected, and the same as what m offers.
func (a *answerer) canKeep(b *bundle, m *sdpdccp.Media, security Security) bool {
	startsMultiplexing := b.components() > 1 && a.multiplexesRTCP(m)
	return !a.kept[b] && a.connected(b) && b.security == security && b.unchanged(m) && b.canAnswer(m.Setup) &&
		!startsMultiplexing
}

// canAnswer reports whether a bundle that is kept can have a role that answers the
// offered one (RFC 4145 §4.1). With DTLS it has to keep its own.
func (b *bundle) canAnswer(offered sdpdccp.Setup) bool {
	return !b.security.usesDTLS() || offered != sdpdccp.HoldConn && cmp.Or(offered, sdpdccp.Active) != b.local.Setup
}

// canJoin reports whether section i can use the bundle of section tag (RFC 9143 §9.1).
func (a *answerer) canJoin(i, tag int) bool {
	m, t := &a.offer.Media[i], &a.offer.Media[tag]
	isOffered := m.Port != 0 || m.BundleOnly
	hasMIDExtension := slices.ContainsFunc(m.Extensions, func(e sdpdccp.Extension) bool {
		return e.URI == rtpdccp.ExtensionMID && usable(e, m)
	})
	return !a.cfg.NoBundle && isOffered && m.Proto.IsRTP() && m.Proto == t.Proto && t.RTCPMux && hasMIDExtension
}

// canJoinAny reports whether section i can use the bundle of some section in its BUNDLE group.
func (a *answerer) canJoinAny(i int) bool {
	return slices.ContainsFunc(a.groupOf[i], func(tag int) bool {
		return a.checkAlone(tag) == nil && a.canJoin(i, tag)
	})
}

// answerGroup gives one bundle to as many sections of an offered BUNDLE group as can share it. The tagged
// section is the first that is accepted and could stand alone (RFC 9143 §7.3.1).
func (a *answerer) answerGroup(group []int) error {
	group = slices.DeleteFunc(group, func(i int) bool { return a.answers[i].declined != nil })
	t := slices.IndexFunc(group, func(i int) bool { return a.checkAlone(i) == nil && a.canJoin(i, i) })
	if t < 0 {
		return nil
	}
	tag := group[t]
	members := []int{tag}
	mids := []string{a.offer.Media[tag].MID}
	for _, i := range group {
		if i != tag && a.canJoin(i, tag) {
			members = append(members, i)
			mids = append(mids, a.offer.Media[i].MID)
		}
	}
	a.groups = append(a.groups, mids)
	return a.assignBundle(members, true)
}

// assignBundle gives sections the bundle that the first of them describes: a kept one, or else a new one.
func (a *answerer) assignBundle(indexes []int, inGroup bool) error {
	var members []*section
	for _, i := range indexes {
		members = append(members, a.answers[i])
	}
	m := &a.offer.Media[indexes[0]]
	security, _ := a.cfg.accept(m) // checkAlone has passed it
	b := a.existing(indexes[0], security)
	setup, reason := a.role(m, security)
	if reason == nil && setup == sdpdccp.Active {
		reason = checkReachable(a.offer, m, a.multiplexesRTCP(m))
	}
	// A track may want a new connection, but gets one only if the offer makes that possible.
	if b != nil && (reason != nil || !anyTrack(members, wantsNew)) {
		a.kept[b] = true
		b.keep(m)
	} else {
		if anyTrack(members, holdsConnection) {
			if security.usesDTLS() {
				return errHoldWithDTLS
			}
			setup = sdpdccp.HoldConn
		}
		var err error
		b, err = a.answerBundle(m, security, setup)
		if err != nil {
			return err
		}
	}
	b.inGroup = inGroup
	for k, s := range members {
		s.bundle = b
		if m.Proto.IsRTP() {
			s.chooseExtensions(&a.offer.Media[indexes[k]], inGroup)
		}
	}
	return nil
}

// keep changes the bundle's description into the answer to an offer of a=connection:existing.
func (b *bundle) keep(offered *sdpdccp.Media) {
	b.local.Connection = sdpdccp.Existing
	if b.security.usesDTLS() {
		return // its role stays (RFC 8842 §5.3)
	}
	// The roles have no effect, but must still fit each other.
	switch offered.Setup {
	case sdpdccp.HoldConn:
		b.local.Setup = sdpdccp.HoldConn
	case sdpdccp.Passive:
		b.local.Setup = sdpdccp.Active
	default:
		b.local.Setup = sdpdccp.Passive
	}
}

// answerBundle makes a new bundle that answers the transport attributes of m.
func (a *answerer) answerBundle(m *sdpdccp.Media, security Security, setup sdpdccp.Setup) (*bundle, error) {
	remote := *m
	local := sdpdccp.Media{
		Proto: m.Proto, ServiceCode: cmp.Or(m.ServiceCode, defaultService(m.Kind, m.Proto)),
		RTCPMux: a.multiplexesRTCP(m), Setup: setup, Connection: sdpdccp.New,
	}
	if security.usesDTLS() && m.TLSID != "" { // RFC 8842 §5.3
		local.TLSID = newTLSID()
	} else if security == SDES {
		theirs, _ := chooseCrypto(m)
		ours, err := newCrypto(theirs.Tag, theirs.Suite)
		if err != nil {
			return nil, err
		}
		local.Cryptos = []sdpdccp.Crypto{ours}
		remote.Cryptos = []sdpdccp.Crypto{theirs}
	}
	b, err := a.newBundle(security, local, false)
	if err != nil {
		return nil, err
	}
	return b, a.agree(b, a.offer, &remote)
}
