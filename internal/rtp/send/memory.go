package send

import (
	"math/bits"
	"sync"
)

// This file owns the memory of entries. An entry and its payloads are used again once nothing holds them: not the
// queue, no packet of the history that may need repair, and not the driver. A stream then allocates nothing, and
// writes to memory that is still in the cache.

// Unused entries are kept by the room in their buffers. There are eight sizes to each doubling, so at most a ninth of
// a buffer is wasted. The rare entry above largestKept is left to the collector.
const (
	smallestKeptBits = 7
	largestKeptBits  = 21
	stepBits         = 3

	smallestKept, largestKept = 1 << smallestKeptBits, 1 << largestKeptBits
)

var unusedEntries [(largestKeptBits-smallestKeptBits)<<stepBits + 1]sync.Pool

// sizeClass rounds a size up to one that is kept, and returns the place of its pool.
func sizeClass(size int) (place, rounded int) {
	last := max(size, smallestKept) - 1
	shift := bits.Len(uint(last)) - 1 - stepBits
	steps := last>>shift + 1
	// steps runs from just over one doubling's worth to two, and smallestKept ends the doubling before the first.
	return (shift+stepBits-smallestKeptBits-1)<<stepBits + steps, steps << shift
}

// newEntry returns an empty entry with room for payloads of that many bytes. The caller holds it.
func newEntry(room int) *entry {
	var e *entry
	var pool *sync.Pool
	if room <= largestKept {
		var place int
		place, room = sizeClass(room)
		pool = &unusedEntries[place]
		e, _ = pool.Get().(*entry)
	}
	if e == nil {
		e = new(entry)
	}
	*e = entry{memory: e.memory, pool: pool, holders: 1}
	e.memory.Reset(room)
	e.header.Extensions = e.extensions[:0]
	return e
}

// newSingleEntry returns an entry with a copy of one payload.
func newSingleEntry(payload []byte) *entry {
	e := newEntry(len(payload))
	e.memory.Add(nil, payload)
	e.payloads = e.memory.List
	return e
}

func (e *entry) hold() { e.holders++ }

// release undoes a hold. The entry may be nil.
func (e *entry) release() {
	if e == nil {
		return
	}
	e.holders--
	if e.holders == 0 && e.pool != nil {
		e.pool.Put(e)
	}
}
