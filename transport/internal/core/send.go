package core

import (
	"hash/crc32"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// dataHeader is the room kept for the header of a data packet: a DataAck with
// Elapsed Time (6), NDP Count (5) and the sender's options. Anything longer
// travels on an Ack of its own.
const dataHeader = 24 + 6 + 5 + ccid.MaxSenderOptions

// MaxDatagram returns the maximum packet size of RFC 4340 §14.
func (f *Flow) MaxDatagram() int { return f.mtu.current - f.dataOverhead() }

// dataOverhead is dataHeader with the options that every datagram has, padded. It
// is at most maxDataOverhead.
func (f *Flow) dataOverhead() int {
	n := dataHeader
	if f.cfg.DataChecksum {
		n += checksumSpace
	}
	if f.cfg.Multipath != nil {
		n += multipathData
	}
	return (n + 3) &^ 3
}

const (
	checksumSpace   = 6
	maxDataOverhead = (dataHeader + checksumSpace + multipathData + 3) &^ 3
)

// Allow reports whether a datagram of this size may be sent now. If not, the
// answer can change at Deadline or with the next packet that arrives.
func (f *Flow) Allow(now time.Time, size int) bool {
	switch {
	case f.state != Open && f.state != PartOpen, f.tx == nil:
		return false
	case f.state == PartOpen && f.Thin(): // it has no DataAck
		return false
	case f.state == PartOpen && len(f.handshake.cookies) > f.roomBeside(size):
		return false
	case f.windowFull():
		// If all in flight was lost, only a Sync will bring an acknowledgement.
		if !f.timers.stall.running() {
			f.timers.stall.start(now, max(2*f.roundTrip(now), minResend))
		}
		f.growWindow(f.window(feature.Local) / 2)
		return false
	}
	f.timers.heldByCCID = !f.tx.Allow(now, size)
	return !f.timers.heldByCCID
}

// roomBeside returns the option space that is left in a full data packet.
func (f *Flow) roomBeside(size int) int {
	return min(f.MaxDatagram()-size, wire.MaxHeaderLen-maxDataOverhead) &^ 3
}

// AppendData appends a packet that carries data, which Allow has just allowed. A
// tag other than zero asks for the datagram's fate.
func (f *Flow) AppendData(now time.Time, b, data []byte, tag uint64) ([]byte, netio.ECN) {
	s := &f.seqs
	p := wire.Packet{Type: wire.Data, Ack: s.gsr, CsCov: f.coverageFor(len(data)), Data: data}
	options, room := f.options[:0], f.roomBeside(len(data))
	if h := &f.handshake; f.state == PartOpen {
		p.Type = wire.DataAck // RFC 4340 §8.1.5
		options = append(options, h.cookies...)
		if len(options)+len(h.confirms) <= room {
			options = append(options, h.confirms...)
		}
	} else if f.owesAckOfAcks(now) && !f.defersAckOfAcks(now) {
		p.Type = wire.DataAck
	}
	options = f.appendMultipath(now, f.appendEcho(now, options, room), p.Type)

	if !s.dataOutstanding() {
		s.idleAt = s.gss
	}
	if f.cfg.DataChecksum && !f.Thin() {
		options = options.AddUint(wire.OptDataChecksum, uint64(crc32.Checksum(data, castagnoli)), 4)
	}
	packet := sentPacket{at: now, tag: tag, pending: f.AckVectors()}
	if packet.pending {
		f.unsettled++
	} else {
		f.reportFate(&packet, Unknown)
	}
	b = f.appendPacket(now, b, &p, options, packet)
	f.mtu.sent(now, p.Len(), max(4*f.rtt, probeTimer/2))
	s.lastData = s.gss
	f.timers.lastData = now
	f.counters.DatagramsSent++
	f.counters.BytesSent += uint64(len(data))

	// ECT(0) only, without nonces (RFC 8311).
	if f.cfg.ECN && !f.features.On(feature.Remote, feature.ECNIncapable) {
		return b, netio.ECT0
	}
	return b, netio.NotECT
}

// owesAckOfAcks reports whether the peer has sent something that has gone unacknowledged for a round trip (§11.1).
func (f *Flow) owesAckOfAcks(now time.Time) bool {
	if f.seqs.gsr == f.ackedGSR || f.Thin() {
		return false
	}
	waited := now.Sub(f.ackedAt)
	return waited >= minRoundTrip && waited >= f.roundTrip(now) // the first test is much cheaper
}

// SetMoreFollows says whether other datagrams are likely to leave together with the next one.
func (f *Flow) SetMoreFollows(more bool) { f.moreFollows = more }

// defersAckOfAcks leaves it to the last datagram of a burst, if that comes soon. The host sends packets of one size
// as one, and only the last may be shorter. A longer header at the front would double its work for a video frame.
func (f *Flow) defersAckOfAcks(now time.Time) bool {
	const longest = time.Millisecond
	if !f.deferredAt.After(f.ackedAt) {
		f.deferredAt = now
	}
	return f.moreFollows && now.Sub(f.deferredAt) < longest
}

// appendEcho answers a Timestamp, if the options then stay within limit.
func (f *Flow) appendEcho(now time.Time, b wire.Options, limit int) wire.Options {
	const longest = 10
	if f.echo.at.IsZero() || f.Thin() || len(b)+longest > limit {
		return b
	}
	b = b.AddEcho(f.echo.value, now.Sub(f.echo.at))
	f.echo = timestamp{}
	return b
}

// appendPacket numbers p, adds the options that any packet may need, and
// records it as sent.
func (f *Flow) appendPacket(now time.Time, b []byte, p *wire.Packet, options wire.Options, packet sentPacket) []byte {
	s := &f.seqs
	s.gss = s.gss.Add(1)
	p.SrcPort = f.cfg.LocalPort
	p.DstPort = f.cfg.RemotePort
	p.Seq = s.gss
	p.Service = f.cfg.Service

	mayBeShort := p.Type.IsData() || p.Type == wire.Ack
	p.Short = mayBeShort && f.state >= Open && f.features.On(feature.Local, feature.AllowShortSeqnos)

	if p.Type == wire.Ack || p.Type == wire.DataAck {
		f.ackedGSR = p.Ack
		f.ackedAt = now
		if !f.Thin() { // on every one, because Linux takes an RTT sample from every one
			options = options.AddElapsed(now.Sub(f.gsrAt))
		}
	}
	if f.ndp > 0 && f.state >= PartOpen && f.features.On(feature.Local, feature.SendNDPCount) {
		options = options.AddCompact(wire.OptNDPCount, min(f.ndp, 1<<24-1))
	}
	f.ndp++
	if !p.Type.IsNonData() {
		f.ndp = 0
	}

	if f.tx != nil {
		packet.stamp = f.tx.Sent(now, p.Seq, p.Type, len(p.Data))
		if f.state != Respond {
			options = f.tx.AppendOptions(options, p.Type)
		}
	}
	if p.Type.IsData() {
		p.CCVal = packet.stamp.Counter & 0xf
	}
	p.Options = options
	f.options = options
	if size := len(p.Data); p.Type == wire.Sync && size > 0 {
		// An MTU probe: its padding is cut so that the whole packet has the size being tried.
		p.Data = p.Data[p.Len()-size:]
	}
	packet.at = now
	packet.size = uint16(p.Len())
	f.sent.packets.Push(packet)
	f.trimHistory(now)
	f.counters.PacketsSent++
	if f.state == Respond {
		f.handshake.credit -= p.Len()
	}
	return p.Append(b)
}
