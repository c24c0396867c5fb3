package multipath

import (
	"bytes"
	"cmp"
	"net/netip"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// This file takes the peer's requests, as RFC 5061 §5.2 takes an ASCONF.

type inbox struct {
	started bool
	seq     wire.Seq     // of the newest request
	confirm suboption    // that it drew
	answer  wire.Options // the same, with its verdict
	// misses counts the advertised addresses that were called and have not answered.
	misses int
}

// maxMisses bounds what a server can make its client send to third parties.
const maxMisses = MaxAddresses

func (f *subflow) receiveRequests(now time.Time, in *signals) {
	s, box, requests := f.s, &f.s.inbox, in.requests[:in.nRequests]
	if s.extended { // a verdict is on one request
		s.stats.Rejected += uint64(len(requests) - 1)
		requests = requests[:1]
	}
	seq := wire.Seq(wire.Uint(in.seq))
	list := appendSeq(nil, seq)
	var genuine []suboption
	for _, r := range requests {
		if in.seq == nil || !f.authentic(r, seq) || s.redefines(r.suboption) {
			s.stats.Rejected++
			continue
		}
		genuine, list = append(genuine, r.suboption), r.appendTo(list)
	}
	confirm := build(mpConfirm, list)
	switch {
	case genuine == nil || s.closing():
		return
	case box.started && bytes.Equal(confirm, box.confirm): // the answer may have been lost
		s.stats.Rejected += uint64(len(genuine))
	case box.started && !seq.After(box.seq):
		s.stats.Rejected += uint64(len(genuine))
		return
	default:
		var refusal Refusal
		for _, o := range genuine {
			if refusal == 0 { // rule F11
				refusal = f.apply(now, o)
			}
		}
		box.started = true
		box.seq = seq
		box.confirm = confirm
		box.answer = confirm.appendTo(nil)
		if cause := uintBytes(uint64(refusal), 2); s.extended {
			box.answer = build(mpExp, []byte{expVerdict}, cause,
				s.keys.sign(verdictMessage(confirm, cause))).appendTo(box.answer)
		}
	}
	f.answer = box.answer
	f.flow.SendAck()
}

func (f *subflow) authentic(r signed, seq wire.Seq) bool {
	k := &f.s.keys
	if r.kind() != mpPrio && !k.verify(r.mac, addressMessage(r.suboption)) {
		return false
	}
	return r.kind() != mpPrio && !f.s.extended || k.verify(r.seal, sealMessage(r.suboption, seq, f.theirs, f.nonce))
}

// redefines reports whether o gives a second address to an Address ID (RFC 9897 §3.2.8).
func (s *Session) redefines(o suboption) bool {
	if o.kind() != mpAddAddr {
		return false
	}
	ip, _ := o.advertised()
	known := s.remotes.byID(o[1])
	return known != nil && known.ip != ip
}

func (f *subflow) apply(now time.Time, o suboption) Refusal {
	switch o.kind() {
	case mpAddAddr:
		ip, port := o.advertised()
		return f.addRemote(now, &address{id: o[1], ip: ip, udpPort: f.route.Remote.Port(),
			dccpPort: cmp.Or(port, f.route.RemotePort)})
	case mpRemoveAddr:
		return f.removeRemote(f.s.remotes.byID(o[1]))
	default:
		if priority := o[1] & 0xf; priority == backupPriority && f.s.Bonded() {
			f.peersBackup = true
			f.s.stats.Changes++
		} else {
			f.setPriority(priority)
		}
		return 0
	}
}

func (f *subflow) addRemote(now time.Time, a *address) Refusal {
	s, known := f.s, f.s.remotes.byID(a.id)
	switch {
	case !reachable(a.ip, f.route.Remote.Addr()) || !s.cfg.Host.Permits(a.ip):
		return NotPermitted
	case known != nil && s.find(uses(known)) != nil:
		return 0
	case s.cfg.Server: // it calls nobody, and will learn the address from a join
		return 0
	case known == nil && s.remotes.full(), s.inbox.misses >= maxMisses:
		return NoResources
	}
	local := s.sourceFor(a, f.local)
	if local == nil {
		return NoResources
	}
	if _, err := s.join(now, local, a, forAdvertisement); err != nil {
		return NoResources
	}
	s.inbox.misses++
	s.remotes.remove(known)
	s.remotes.insert(a)
	return 0
}

// reachable reports whether a peer at from may advertise ip. Only one on this host
// may name a loopback address.
func reachable(ip, from netip.Addr) bool {
	return ip.IsGlobalUnicast() || ip.IsLoopback() && from.IsLoopback()
}

func (f *subflow) removeRemote(a *address) Refusal {
	s := f.s
	switch {
	case a == nil:
		return 0
	case len(s.remotes.all) == 1: // rule F7
		return LastAddress
	case a == f.remote: // rule F8
		return SourceAddress
	}
	s.forget(&s.remotes, a)
	return 0
}
