package core

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// pathMTU finds the largest packet that the path carries (RFC 4340 §14, RFC 8899).
// Its sizes are of UDP payloads.
//
// A probe is a padded Sync with a plain one right behind it. If only the plain one
// is answered, the probe is lost; if neither is, the path is down and that says
// nothing about sizes.
type pathMTU struct {
	current, base, limit int

	// A packet of this size has been sent, and none as large is known to have
	// arrived since.
	unconfirmed int
	checkAt     time.Time

	tooBig  int       // searching upward: the least size known to fail; else zero
	raiseAt time.Time // when to search again

	probe    int // the size being tried, or zero
	failures int
	step     probeStep
	small    wire.Seq // the plain Sync
}

type probeStep uint8

const (
	probeIdle probeStep = iota
	probeSendLarge
	probeSendSmall
	probeWaiting
)

const (
	probeTimer = time.Second       // RFC 8899 §5.1.1
	raiseTimer = 600 * time.Second // likewise
	maxProbes  = 3                 // §5.1.2
	// blackHoleProbes is higher, since a wrong verdict there refuses the
	// application's datagrams.
	blackHoleProbes = 6
	searchPrecision = 8
)

// sent notes a data packet.
func (m *pathMTU) sent(now time.Time, size int, wait time.Duration) {
	if size > m.base && m.probe == 0 {
		if m.unconfirmed == 0 {
			m.checkAt = now.Add(wait)
		}
		m.unconfirmed = max(m.unconfirmed, size)
	}
	if m.probe == 0 && due(m.raiseAt, now) {
		m.tooBig, m.raiseAt = m.limit+1, time.Time{}
		m.try(m.limit)
	}
}

// confirm takes the news that a packet of this size arrived.
func (m *pathMTU) confirm(now time.Time, size int) {
	switch {
	case m.probe != 0 && size >= m.probe:
		m.current = max(m.current, m.probe)
		m.search(now)
	case m.probe == 0 && size >= m.unconfirmed:
		m.unconfirmed, m.checkAt = 0, time.Time{}
	}
}

func (m *pathMTU) try(size int) { m.probe, m.failures, m.step = size, 0, probeSendLarge }

// search tries the next size upward, or ends the probing.
func (m *pathMTU) search(now time.Time) {
	m.probe, m.step, m.unconfirmed, m.checkAt = 0, probeIdle, 0, time.Time{}
	if m.tooBig-m.current > searchPrecision {
		m.try((m.current + m.tooBig) / 2)
		return
	}
	if m.tooBig = 0; m.current < m.limit && m.raiseAt.IsZero() {
		m.raiseAt = now.Add(raiseTimer)
	}
}

// answered takes a SyncAck, after confirm has seen it.
func (m *pathMTU) answered(now time.Time, ack wire.Seq) {
	if m.step == probeWaiting && ack == m.small.Add(-1) {
		// An Ack that came just before may have taken the probe out of the history.
		m.confirm(now, m.probe)
	}
	if m.step != probeWaiting || ack != m.small {
		return
	}
	m.step = probeSendLarge
	checking := m.probe <= m.current
	if m.failures++; m.failures < maxProbes || checking && m.failures < blackHoleProbes {
		return
	}
	if checking {
		m.current = m.base // RFC 8899 §4.3
	}
	m.tooBig = m.probe
	m.search(now)
}

func (m *pathMTU) advance(now time.Time) {
	switch {
	case !due(m.checkAt, now):
	case m.probe == 0:
		m.try(m.unconfirmed)
	default:
		m.step = probeSendLarge
	}
}

func (m *pathMTU) owes() bool { return m.step == probeSendLarge || m.step == probeSendSmall }

// zeros pads probes.
var zeros [1 << 16]byte

// appendProbe writes the next packet of a probe.
func (f *Flow) appendProbe(now time.Time, b []byte) []byte {
	m := &f.mtu
	p := wire.Packet{Type: wire.Sync, Ack: f.seqs.gsr}
	if m.step == probeSendLarge {
		p.Data = zeros[:m.probe] // appendPacket cuts it to make the packet that long
	}
	b = f.appendPacket(now, b, &p, f.options[:0], sentPacket{})
	m.small, m.checkAt = f.seqs.gss, now.Add(max(probeTimer, 3*f.roundTrip(now)))
	m.step++
	return b
}

// quotes reports whether an ICMP error is about a packet that was lately sent
// (RFC 4340 §14.1), which somebody off the path could not know.
func (f *Flow) quotes(seq wire.Seq, short bool) bool {
	if short {
		seq = seq.Extend(f.seqs.gss)
	}
	return f.state != Closed && f.ackValid(seq)
}

// TooBig takes a Datagram Too Big message that quotes the packet seq, and reports
// whether it was believed.
func (f *Flow) TooBig(now time.Time, seq wire.Seq, short bool, size int) bool {
	m := &f.mtu
	if !f.quotes(seq, short) || size < f.cfg.MinPacket {
		return false
	}
	if size < m.current {
		m.current, m.base, m.tooBig, m.raiseAt = size, min(m.base, size), 0, time.Time{}
		m.search(now)
	} else if size < m.probe {
		m.tooBig = size + 1
		m.try(size)
	}
	return true
}

// Unreachable takes a Port Unreachable message likewise. It ends only a connection
// that is not yet open or is closing: an open one asks the peer instead.
func (f *Flow) Unreachable(now time.Time, seq wire.Seq, short bool) bool {
	switch {
	case !f.quotes(seq, short):
		return false
	case f.state == Request && !f.cfg.Invited, f.state >= CloseReq:
		f.finish(End{Unreachable: true, Orderly: f.state != Request})
	case f.state == Open && f.timers.probes == 0 && f.syncs.Allow(now, syncsPerSecond):
		f.owed.sync.add(f.seqs.gsr)
		f.timers.probes++
	}
	return true
}
