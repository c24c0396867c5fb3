package dtlswrap

// replayWindow is how far behind the newest record, or the newest packet of its
// SRTP stream, another may be.
const replayWindow = 4096

// window remembers which of the latest numbers have been used (RFC 6347 §4.1.2.6,
// RFC 3711 §3.3.2).
type window struct {
	newest uint64
	bits   [replayWindow / 64]uint64
}

// end returns the number after the newest, or zero if none has been used.
func (w *window) end() uint64 {
	if w.newest == 0 && !w.has(0) {
		return 0
	}
	return w.newest + 1
}

// usedUpTo returns a window in which every number below end counts as used.
func usedUpTo(end uint64) (w window) {
	if end == 0 {
		return w
	}
	w.newest = end - 1
	for i := range w.bits {
		w.bits[i] = ^uint64(0)
	}
	return w
}

// has also reports true for a number that is too old to tell.
func (w *window) has(n uint64) bool {
	return n <= w.newest && (w.newest-n >= replayWindow || w.bits[n%replayWindow/64]>>(n%64)&1 != 0)
}

// add takes a number that the window does not have.
func (w *window) add(n uint64) {
	if n >= w.newest+replayWindow {
		clear(w.bits[:])
	} else {
		for skipped := w.newest + 1; skipped < n; skipped++ {
			w.remove(skipped)
		}
	}
	w.newest = max(w.newest, n)
	w.bits[n%replayWindow/64] |= 1 << (n % 64)
}

// remove frees one of the latest numbers.
func (w *window) remove(n uint64) { w.bits[n%replayWindow/64] &^= 1 << (n % 64) }
