package rtpdccp

// extend returns the number nearest to ref whose low 16 bits are seq.
func extend(seq uint16, ref int64) int64 { return ref + int64(int16(seq-uint16(ref))) }

const seqWindowSize = 1024

// seqWindow remembers which of the latest sequence numbers have been used.
type seqWindow struct {
	started bool
	highest int64
	used    [seqWindowSize / 64]uint64
}

func (w *seqWindow) bit(n int64) (word *uint64, mask uint64) {
	i := uint64(n) % seqWindowSize
	return &w.used[i/64], 1 << (i % 64)
}

// add extends seq, and reports whether it is new.
func (w *seqWindow) add(seq uint16) (n int64, fresh bool) {
	if !w.started {
		w.started, w.highest = true, int64(seq)
	}
	n = extend(seq, w.highest)
	if w.highest-n >= seqWindowSize {
		return n, false
	}
	for stale := max(w.highest+1, n-seqWindowSize+1); stale <= n; stale++ {
		word, mask := w.bit(stale)
		*word &^= mask
	}
	w.highest = max(w.highest, n)
	word, mask := w.bit(n)
	fresh = *word&mask == 0
	*word |= mask
	return n, fresh
}
