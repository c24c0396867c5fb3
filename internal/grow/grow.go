// Package grow has a list that one goroutine adds to while others read it, such as the tracks of a stream.
package grow

import (
	"slices"
	"sync/atomic"
)

// A List grows at its end. The zero value is empty. Only one goroutine at a time may add, and any may read.
type List[T any] struct{ items atomic.Pointer[[]T] }

// All returns the items so far, or nil. The slice must not be changed.
func (l *List[T]) All() []T {
	if items := l.items.Load(); items != nil {
		return *items
	}
	return nil
}

// Add returns the index of the first of the new items.
func (l *List[T]) Add(items ...T) (index int) {
	before := l.All()
	all := slices.Concat(before, items)
	l.items.Store(&all)
	return len(before)
}
