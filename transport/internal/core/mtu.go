package core

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// pathMTU finds the largest packet that the path carries (RFC 4340 §14, RFC 8899).
// Its sizes are of UDP payloads.
//
// A probe is a padded Sync with a plain one right behind it. If only the plain one
// is answered, the probe is lost; if neither is, the path is down and that says
// nothing about sizes.
//
// When packets of a size that is in use vanish, the size falls to base at once and a
// search goes upward from there. An IPv4 path may not carry even base. The search then
// starts from least, and the size falls only when it ends: applications count on base,
// and should hear of a smaller size only if it is true.
type pathMTU struct {
	current int // the size in use
	least   int // the smallest that it may fall to
	base    int // what any path is taken to carry (BASE_PLPMTU)
	limit   int // the largest that is configured
	// delivered is the largest size known to have arrived since the path last narrowed.
	delivered int

	// A packet of this size has been sent, and none as large is known to have
	// arrived since.
	unconfirmed int
	checkAt     time.Time

	// In a search, fits is taken to pass and tooBig is known to fail. Else tooBig is zero.
	fits, tooBig int
	raiseAt      time.Time // when to search again

	probe     int // the size being tried, or zero
	failures  int // of probes of that size
	step      probeStep
	plainSync wire.Seq // the number of the Sync behind the probe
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
	// recheckFactor lengthens the wait for a size up to base that has arrived before.
	// Paths seldom narrow so far, and most media packets are of such sizes.
	recheckFactor = 8
)

// newPathMTU starts from the host's route (RFC 4340 §14.1).
func newPathMTU(now time.Time, cfg *Config) pathMTU {
	m := pathMTU{current: cfg.MaxPacket, least: cfg.MinPacket, limit: cfg.MaxPacket}
	if cfg.RoutePacket > 0 && cfg.RoutePacket < m.limit {
		m.current = max(cfg.RoutePacket, m.least)
		m.raiseAt = now.Add(raiseTimer)
	}
	m.base = min(cfg.BasePacket, m.current)
	return m
}

// MaxPacket returns the largest UDP payload that the path is taken to carry.
func (f *Flow) MaxPacket() int { return f.mtu.current }

// sent notes a data packet.
func (m *pathMTU) sent(now time.Time, size int, wait time.Duration) {
	if size > m.least && size > m.unconfirmed && m.probe == 0 {
		if size <= min(m.base, m.delivered) {
			wait *= recheckFactor
		}
		m.checkAt = tick.Earlier(m.checkAt, now.Add(wait))
		m.unconfirmed = size
	}
	if m.probe == 0 && due(m.raiseAt, now) {
		m.fits = m.current
		m.tooBig = m.limit + 1
		m.raiseAt = time.Time{}
		m.try(m.limit)
	}
}

// confirm takes the news that a packet of this size arrived.
func (m *pathMTU) confirm(now time.Time, size int) {
	m.delivered = max(m.delivered, size)
	switch {
	case m.fits < m.current && m.tooBig != 0 && size >= m.tooBig:
		m.tooBig = 0 // the path has not narrowed after all
		m.search(now)
	case m.probe != 0 && size >= m.probe:
		m.fits = max(m.fits, m.probe)
		m.current = max(m.current, m.probe)
		m.search(now)
	case m.probe == 0 && size >= m.unconfirmed:
		m.unconfirmed = 0
		m.checkAt = time.Time{}
	}
}

func (m *pathMTU) try(size int) {
	m.probe = size
	m.failures = 0
	m.step = probeSendLarge
}

// search tries the next size upward, or ends the probing.
func (m *pathMTU) search(now time.Time) {
	m.probe = 0
	m.step = probeIdle
	m.unconfirmed = 0
	m.checkAt = time.Time{}
	if m.tooBig-m.fits > searchPrecision {
		m.try((m.fits + m.tooBig) / 2)
		return
	}
	if m.tooBig != 0 {
		m.current = m.fits
		m.base = min(m.base, m.fits)
	}
	m.tooBig = 0
	if m.current < m.limit && m.raiseAt.IsZero() {
		m.raiseAt = now.Add(raiseTimer)
	}
}

// answered takes a SyncAck, after confirm has seen it.
func (m *pathMTU) answered(now time.Time, ack wire.Seq) {
	if m.step == probeWaiting && ack == m.plainSync.Add(-1) {
		// An Ack that came just before may have taken the probe out of the history.
		m.confirm(now, m.probe)
	}
	if m.step != probeWaiting || ack != m.plainSync {
		return
	}
	m.step = probeSendLarge
	// The probe either checks a size that was believed to pass, or is a step of a search.
	checking := m.tooBig == 0 || m.probe == m.fits
	m.failures++
	if m.failures < maxProbes || checking && m.failures < blackHoleProbes {
		return
	}
	m.tooBig = m.probe
	if checking {
		m.delivered = 0
		m.fits = m.least
	}
	if checking && m.probe > m.base {
		m.current = m.base // RFC 8899 §4.3
		m.fits = m.base
		if m.base > m.least {
			m.try(m.base)
			return
		}
	}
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

func (m *pathMTU) hasProbeToSend() bool { return m.step == probeSendLarge || m.step == probeSendSmall }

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
	m.plainSync = f.seqs.gss
	m.checkAt = now.Add(max(probeTimer, 3*f.roundTrip(now)))
	m.step++
	return b
}

// Quotes reports whether an ICMP error is about a packet that was lately sent
// (RFC 4340 §14.1), which somebody off the path could not know.
func (f *Flow) Quotes(seq wire.Seq, short bool) bool {
	if short {
		seq = seq.Extend(f.seqs.gss)
	}
	return f.state != Closed && f.ackValid(seq)
}

// TooBig takes a Datagram Too Big message that quotes the packet seq, and reports
// whether it was believed.
func (f *Flow) TooBig(now time.Time, seq wire.Seq, short bool, size int) bool {
	m := &f.mtu
	if !f.Quotes(seq, short) || size < f.cfg.MinPacket {
		return false
	}
	if size < m.current {
		m.current = size
		m.base = min(m.base, size)
		m.tooBig = 0
		m.raiseAt = time.Time{}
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
	case !f.Quotes(seq, short):
		return false
	case f.state == Request && !f.cfg.Invited, f.state >= CloseReq:
		f.finish(End{Unreachable: true, Orderly: f.state != Request})
	case f.state == Open && f.timers.probes == 0 && f.syncs.Allow(now, syncsPerSecond):
		f.toSend.sync.add(f.seqs.gsr)
		f.timers.probes++
	}
	return true
}
