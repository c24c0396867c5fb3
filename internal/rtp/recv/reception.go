package recv

import (
	"math"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// reception holds the statistics of one SSRC for its report blocks (RFC 3550 §6.4.1 and §A.3).
type reception struct {
	ssrc            uint32
	packets, bytes  uint64
	lowest, highest int64 // extended sequence numbers

	// As they were at the last block.
	expectedPrior, receivedPrior int64

	clockRate     uint32
	lastArrival   time.Time
	lastTimestamp uint32
	jitter        float64 // in ticks

	// The latest sender report, which a block echoes so that the sender can work out the round trip.
	reportNTP     uint64
	reportArrival time.Time
}

func (r *reception) count(now time.Time, p *rtp.Packet, seq int64, clockRate uint32) {
	if r.packets == 0 {
		r.lowest, r.highest = seq, seq
	} else {
		arrivedAfter := now.Sub(r.lastArrival).Seconds() * float64(clockRate)
		sentAfter := float64(int32(p.Timestamp - r.lastTimestamp))
		r.jitter += (math.Abs(arrivedAfter-sentAfter) - r.jitter) / 16
	}
	r.lowest = min(r.lowest, seq)
	r.highest = max(r.highest, seq)
	r.clockRate = clockRate
	r.lastArrival = now
	r.lastTimestamp = p.Timestamp
	r.packets++
	r.bytes += uint64(len(p.Payload))
}

func (r *reception) jitterTime() time.Duration {
	if r.packets == 0 {
		return 0
	}
	return tick.Duration(int64(r.jitter), r.clockRate)
}

// hearReport notes a sender report. It reports false for one that a later one has overtaken.
func (r *reception) hearReport(now time.Time, ntp uint64) bool {
	if !r.reportArrival.IsZero() && tick.NTPSince(ntp, r.reportNTP) < 0 {
		return false
	}
	r.reportNTP = ntp
	r.reportArrival = now
	return true
}

// appendBlock adds a report block, if packets have come since the last, and starts a new interval.
func (r *reception) appendBlock(now time.Time, blocks []rtcp.ReceptionReport) []rtcp.ReceptionReport {
	expected, received := r.highest-r.lowest+1, int64(r.packets)
	if received == r.receivedPrior {
		return blocks
	}
	const maxTotalLost = 1<<23 - 1
	firstCycle := r.lowest &^ (rtpwire.SeqRange - 1)
	block := rtcp.ReceptionReport{
		SSRC:               r.ssrc,
		TotalLost:          uint32(min(max(expected-received, 0), maxTotalLost)),
		LastSequenceNumber: uint32(r.highest - firstCycle),
		Jitter:             uint32(r.jitter),
	}
	if expectedNow := expected - r.expectedPrior; expectedNow > 0 {
		lostNow := max(expectedNow-(received-r.receivedPrior), 0)
		block.FractionLost = uint8(min(256*lostNow/expectedNow, 255))
	}
	if !r.reportArrival.IsZero() {
		block.LastSenderReport = uint32(r.reportNTP >> 16)
		block.Delay = uint32(tick.Count(now.Sub(r.reportArrival), 1<<16))
	}
	r.expectedPrior = expected
	r.receivedPrior = received
	return append(blocks, block)
}

// ReportBlocks returns the blocks for the stream and its repairs, as far as they have had packets since the
// last call.
func (r *Receiver) ReportBlocks(now time.Time) []rtcp.ReceptionReport {
	blocks := r.media.appendBlock(now, nil)
	if r.repairs != nil {
		blocks = r.repairs.appendBlock(now, blocks)
	}
	return blocks
}
