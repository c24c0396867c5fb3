// Package ring is a first-in, first-out queue with random access.
package ring

// Ring grows by doubling and otherwise never allocates. The zero value is
// empty. It has no bound of its own: each user enforces one.
type Ring[T any] struct {
	items     []T // its length is a power of two
	head, len int
}

// Len returns the number of items.
func (r *Ring[T]) Len() int { return r.len }

// At returns the i-th oldest item, which must exist. The pointer holds until
// the next Push.
func (r *Ring[T]) At(i int) *T { return &r.items[(r.head+i)&(len(r.items)-1)] }

// Push adds v as the newest item.
func (r *Ring[T]) Push(v T) {
	if r.len == len(r.items) {
		grown := make([]T, max(4, 2*r.len))
		n := copy(grown, r.items[r.head:])
		copy(grown[n:], r.items[:r.head])
		r.items = grown
		r.head = 0
	}
	r.len++
	*r.At(r.len - 1) = v
}

// Insert adds v as the i-th oldest item. It takes time for each item after that.
func (r *Ring[T]) Insert(i int, v T) {
	r.Push(v)
	for j := r.len - 1; j > i; j-- {
		*r.At(j) = *r.At(j - 1)
	}
	*r.At(i) = v
}

// Shrink frees the memory of a ring that is empty and has once been large.
func (r *Ring[T]) Shrink() {
	const kept = 1024
	if r.len == 0 && len(r.items) > kept {
		*r = Ring[T]{}
	}
}

// Pop removes and returns the oldest item, which must exist.
func (r *Ring[T]) Pop() T {
	var v T
	v, r.items[r.head] = r.items[r.head], v
	r.head = (r.head + 1) & (len(r.items) - 1)
	r.len--
	return v
}
