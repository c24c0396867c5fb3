package recv

import (
	"slices"
	"sync"
	"weak"
)

// reserve has the unused datagrams of fullSize, which come back a frame at a time.
//
// A sync.Pool drops each item that goes unused for two collections, and a fast stream's frames cause that many between
// two backlogs. The reserve is dropped only as a whole, when none of it has been used for so long.
var reserve datagramReserve

// maxReserve is about 6 MiB: the most that waits for one reader before its connection is slowed.
const maxReserve = 4096

type datagramReserve struct {
	mu     sync.Mutex
	unused weak.Pointer[[]*Datagram]
	keeper sync.Pool // has the only strong pointers to that list
}

// list returns the unused datagrams, and keeps them for another two collections. It runs under the lock.
func (r *datagramReserve) list() *[]*Datagram {
	list := r.unused.Value()
	if list == nil {
		list = new([]*Datagram)
		r.unused = weak.Make(list)
	}
	r.keeper.Get()
	r.keeper.Put(list)
	return list
}

// put takes as many as there is room for.
func (r *datagramReserve) put(datagrams ...*Datagram) {
	r.mu.Lock()
	defer r.mu.Unlock()
	unused := r.list()
	*unused = append(*unused, datagrams[:min(len(datagrams), maxReserve-len(*unused))]...)
}

// take fills the spare capacity of to, as far as it can, with those that were last in use.
func (r *datagramReserve) take(to []*Datagram) []*Datagram {
	r.mu.Lock()
	defer r.mu.Unlock()
	unused := r.list()
	first := max(len(*unused)-(cap(to)-len(to)), 0)
	to = append(to, (*unused)[first:]...)
	*unused = slices.Delete(*unused, first, len(*unused))
	return to
}
