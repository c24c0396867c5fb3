// Package wake lets a wait on a sync.Cond end with a context or at a time.
package wake

import (
	"context"
	"sync"
	"time"
)

// OnDone wakes all waiters when ctx ends, unless stop is called first.
func OnDone(ctx context.Context, waiters *sync.Cond) (stop func() bool) {
	return context.AfterFunc(ctx, func() { broadcast(waiters) })
}

// WaitUntil is waiters.Wait that also returns at t, unless t is zero.
func WaitUntil(waiters *sync.Cond, t time.Time) {
	if !t.IsZero() {
		defer time.AfterFunc(time.Until(t), func() { broadcast(waiters) }).Stop()
	}
	waiters.Wait()
}

// Monotonic returns a time as far from now as t is, which steps of the wall clock do not
// move. Timers ignore those steps, so a deadline that is kept must too. Zero stays zero.
func Monotonic(t time.Time) time.Time {
	// Round drops only the monotonic reading, which == sees and Equal does not.
	if t.IsZero() || t != t.Round(0) {
		return t
	}
	now := time.Now()
	return now.Add(t.Sub(now))
}

// broadcast takes the lock so as not to slip between a waiter's test and its wait.
func broadcast(waiters *sync.Cond) {
	waiters.L.Lock()
	defer waiters.L.Unlock()
	waiters.Broadcast()
}
