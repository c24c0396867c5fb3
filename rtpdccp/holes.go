package rtpdccp

import (
	"cmp"
	"slices"
	"time"

	"github.com/pion/rtcp"
)

// holes is a receiver's record of the packets whose originals have not come. Its NACKs
// and its Loss RLE blocks are made from this.
type holes struct {
	list       []hole // in order
	begin, end int64  // the record covers these numbers
	oldest     int64  // the lowest that it has ever known of
	started    bool
	limit      int // on the length of list
	// Each block starts where the one before the last ended, in case that was lost.
	reported [2]int64
}

type hole struct {
	seq            int64
	noticed, asked time.Time
	repaired       bool
}

// maxHoles bounds the record. Older holes go unreported.
const minHoles, maxHoles = 16, 1 << 12

// miss records a packet that came and could not be kept.
func (h *holes) miss(now time.Time, seq int64) {
	if _, known := h.find(seq); known || h.started && seq < h.end && seq >= h.oldest {
		return
	}
	h.add(now, seq, true)
	if i, ok := h.find(seq); ok {
		h.list[i].repaired = false
	}
}

func (h *holes) find(seq int64) (int, bool) {
	return slices.BinarySearchFunc(h.list, seq, func(x hole, seq int64) int { return cmp.Compare(x.seq, seq) })
}

// add records an arrival, and reports whether it shows a new hole.
func (h *holes) add(now time.Time, seq int64, repair bool) (gap bool) {
	if !h.started {
		h.started, h.oldest, h.begin, h.end = true, seq, seq, seq
	}
	if seq == h.end && !repair {
		h.end++
		return false
	}
	gap = h.reachBack(now, seq) || seq > h.end
	for n := max(h.end, seq-int64(h.limit)); n <= seq; n++ {
		h.list = append(h.list, hole{seq: n, noticed: now})
	}
	h.end = max(h.end, seq+1)
	if i, ok := h.find(seq); ok && repair {
		h.list[i].repaired = true
	} else if ok {
		h.list = slices.Delete(h.list, i, i+1)
	}
	if extra := len(h.list) - h.limit; extra > 0 {
		h.begin, h.list = max(h.begin, h.list[extra].seq), h.list[extra:]
	}
	return gap
}

// reachBack adds the holes before the oldest packet. They are always asked for, but a
// report covers them only if none has yet left them out.
func (h *holes) reachBack(now time.Time, first int64) bool {
	if first >= h.oldest || h.end-first > maxMisorder || h.oldest-first > int64(h.limit) {
		return false
	}
	var before []hole
	for n := first; n < h.oldest; n++ {
		before = append(before, hole{seq: n, noticed: now})
	}
	if h.begin == h.oldest && h.reported[0] == 0 {
		h.begin = first
	}
	h.oldest, h.list = first, append(before, h.list...)
	return true
}

// prune forgets the holes that have been reported, if any are, and will not be asked for.
func (h *holes) prune(reports bool, wanted func(*hole) bool) {
	for len(h.list) > 0 && !wanted(&h.list[0]) && (!reports || h.list[0].seq < h.reported[1]) {
		h.begin, h.list = max(h.begin, h.list[0].seq+1), h.list[1:]
	}
}

// nack asks for the holes that are wait old and were not asked for within retry. It also
// returns when the next one will be due.
func (h *holes) nack(now time.Time, wait, retry time.Duration, wanted func(*hole) bool) (pairs []rtcp.NackPair, next time.Time) {
	const maxAsked = 128 // so that the packet fits any path
	var numbers []uint16
	for i := range h.list {
		x := &h.list[i]
		if !wanted(x) {
			continue
		}
		due := x.noticed.Add(wait)
		if !x.asked.IsZero() {
			due = x.asked.Add(retry)
		}
		if !now.Before(due) && len(numbers) < maxAsked {
			numbers, x.asked, due = append(numbers, uint16(x.seq)), now, now.Add(retry)
		}
		next = earlier(next, due)
	}
	return rtcp.NackPairsFromSequenceNumbers(numbers), next
}

// maxReported is what a Loss RLE block may cover, at 2 bytes for 15 packets.
const maxReported = 2250

func (h *holes) unreported() int64 { return h.end - max(h.reported[0], h.begin) }

// lossRLE reports up to the first hole that is younger than latency, which may yet be
// filled. It returns nil if there is nothing to say.
func (h *holes) lossRLE(now time.Time, ssrc uint32, latency time.Duration) *rtcp.LossRLEReportBlock {
	end := h.end
	if i := slices.IndexFunc(h.list, func(x hole) bool { return now.Sub(x.noticed) < latency }); i >= 0 {
		end = h.list[i].seq
	}
	begin := max(h.reported[1], h.begin, end-maxReported)
	if begin >= end {
		return nil
	}
	h.reported = [2]int64{end, h.reported[0]}
	return encodeRLE(ssrc, uint16(begin), int(end-begin), func(i int) bool {
		_, missing := h.find(begin + int64(i))
		return !missing
	})
}
