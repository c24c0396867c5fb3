package recv

import (
	"cmp"
	"slices"
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// missingPackets lists the packets whose originals have not come. NACKs and Loss RLE blocks are made from it.
type missingPackets struct {
	list  []missingPacket // in order
	limit int             // on its length; the oldest give way

	started    bool
	begin, end int64 // the list is complete for these numbers
	lowest     int64 // the lowest number that was ever known of
	// forgottenEnd follows the highest packet that may be missing without being listed.
	forgottenEnd int64

	// Each Loss RLE block starts where the one before the last ended, in case the last was lost.
	lastReportEnd, previousReportEnd int64
}

type missingPacket struct {
	seq                int64
	noticedAt, askedAt time.Time
	repaired           bool
}

const (
	// The limit on the list is between these, as memory allows.
	minMissing, maxMissing = 16, 1 << 12
	// missingCost is the memory that one entry takes, with the spare room of its list.
	missingCost = 128
)

func (m *missingPackets) footprint() int { return missingCost * len(m.list) }

// setLimit lets the list grow by room bytes.
func (m *missingPackets) setLimit(room int) {
	m.limit = min(max(len(m.list)+max(room, 0)/missingCost, minMissing), maxMissing)
}

func (m *missingPackets) find(seq int64) (int, bool) {
	return slices.BinarySearchFunc(m.list, seq, func(p missingPacket, seq int64) int { return cmp.Compare(p.seq, seq) })
}

func (m *missingPackets) contains(seq int64) bool {
	_, found := m.find(seq)
	return found
}

func (m *missingPackets) startAt(seq int64) {
	if !m.started {
		m.started = true
		m.lowest, m.begin, m.end = seq, seq, seq
	}
}

// add records an arrival, and reports whether it shows further packets to be missing.
func (m *missingPackets) add(now time.Time, seq int64, isRepair bool) bool {
	m.startAt(seq)
	if seq == m.end && !isRepair {
		m.end++
		return false
	}
	showsMore := m.reachBack(now, seq) || seq > m.end
	m.extendTo(now, seq)
	if i, found := m.find(seq); found && isRepair {
		m.list[i].repaired = true // it stays listed, since reports are about originals
	} else if found {
		m.list = slices.Delete(m.list, i, i+1)
	}
	m.trim()
	return showsMore
}

// forget takes a packet that came and could not be kept.
func (m *missingPackets) forget(now time.Time, seq int64) {
	m.startAt(seq)
	m.forgottenEnd = max(m.forgottenEnd, seq+1)
	m.extendTo(now, seq)
	m.trim()
}

// extendTo lists the numbers from the end up to and including seq.
func (m *missingPackets) extendTo(now time.Time, seq int64) {
	for n := max(m.end, seq-int64(m.limit)-1); n <= seq; n++ {
		m.list = append(m.list, missingPacket{seq: n, noticedAt: now})
	}
	m.end = max(m.end, seq+1)
}

func (m *missingPackets) trim() {
	if extra := len(m.list) - m.limit; extra > 0 {
		m.forgottenEnd = max(m.forgottenEnd, m.list[extra-1].seq+1)
		m.begin = max(m.begin, m.list[extra].seq)
		m.list = m.list[extra:]
	}
}

// reachBack lists the numbers from first up to the lowest known, and reports whether there are any. They are
// asked for, but a Loss RLE block covers them only if none has yet left them out.
func (m *missingPackets) reachBack(now time.Time, first int64) bool {
	if first >= m.lowest || m.end-first > maxMisorder {
		return false
	}
	if m.lowest-first > int64(m.limit) {
		m.forgottenEnd = max(m.forgottenEnd, m.lowest)
		return false
	}
	if m.begin == m.lowest && m.lastReportEnd == 0 {
		m.begin = first
	}
	m.insert(now, first, m.lowest)
	m.lowest = first
	return true
}

// recall lists the first of the numbers from first up to end again. The caller knows that all are missing.
func (m *missingPackets) recall(now time.Time, first, end int64) {
	if first < end {
		m.insert(now, first, min(end, first+maxAsked))
	}
}

// insert lists those of the numbers from first up to end that are not listed.
func (m *missingPackets) insert(now time.Time, first, end int64) {
	for seq := first; seq < end; seq++ {
		if i, found := m.find(seq); !found {
			m.list = slices.Insert(m.list, i, missingPacket{seq: seq, noticedAt: now})
		}
	}
}

// prune forgets the oldest packets, as far as they are no longer wanted and need not be reported.
func (m *missingPackets) prune(reports bool, wanted func(*missingPacket) bool) {
	for len(m.list) > 0 {
		oldest := &m.list[0]
		if wanted(oldest) || reports && oldest.seq >= m.previousReportEnd {
			return
		}
		m.begin = max(m.begin, oldest.seq+1)
		m.list = m.list[1:]
	}
	m.list = nil // frees what a long list took
}

// maxAsked keeps a NACK small enough for any path.
const maxAsked = 128

// nack asks for the wanted packets that have been missing for delay, and were not asked for within retry. It
// also returns when the next will be due, or zero.
func (m *missingPackets) nack(now time.Time, delay, retry time.Duration, wanted func(*missingPacket) bool) (
	pairs []rtcp.NackPair, next time.Time,
) {
	var numbers []uint16
	for i := range m.list {
		p := &m.list[i]
		if !wanted(p) {
			continue
		}
		due := p.noticedAt.Add(delay)
		if !p.askedAt.IsZero() {
			due = p.askedAt.Add(retry)
		}
		if !now.Before(due) && len(numbers) < maxAsked {
			numbers = append(numbers, uint16(p.seq))
			p.askedAt = now
			due = now.Add(retry)
		}
		next = tick.Earlier(next, due)
	}
	return rtcp.NackPairsFromSequenceNumbers(numbers), next
}

// maxReported is what a Loss RLE block may cover, at 2 bytes for 15 packets.
const maxReported = 2250

// reportIsFilling is true for one packet in each half block. A block repeats the one before, so waiting for
// more than that would leave packets out.
func (m *missingPackets) reportIsFilling() bool {
	const half = maxReported / 2
	unreported := m.end - max(m.lastReportEnd, m.begin)
	return unreported%half == half-1
}

// lossRLE reports up to the first packet that has been missing for less than the latency, since that may yet
// come. It returns nil if there is nothing to say.
func (m *missingPackets) lossRLE(now time.Time, ssrc uint32, latency time.Duration) *rtcp.LossRLEReportBlock {
	end := m.end
	mayYetCome := func(p missingPacket) bool { return now.Sub(p.noticedAt) < latency }
	if i := slices.IndexFunc(m.list, mayYetCome); i >= 0 {
		end = m.list[i].seq
	}
	begin := max(m.previousReportEnd, m.begin, end-maxReported)
	if begin >= end {
		return nil
	}
	m.previousReportEnd = m.lastReportEnd
	m.lastReportEnd = end
	return rtpwire.EncodeLossRLE(ssrc, uint16(begin), int(end-begin), func(offset int) bool {
		return !m.contains(begin + int64(offset))
	})
}
