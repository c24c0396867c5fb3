package simnet

import (
	"encoding/binary"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

// cross sends n datagrams, each 1000 bytes of IP packet, at once. It returns
// their numbers as they arrive, and the times of the first and the last.
func cross(t *testing.T, seed uint64, l Link, n int) (got []int, first, last time.Duration) {
	synctest.Test(t, func(t *testing.T) {
		_, a, b := Pair(seed, l)
		start, buf := time.Now(), make([]byte, 972)
		for i := range n {
			binary.BigEndian.PutUint32(buf, uint32(i))
			if _, err := a.WriteTo(buf, b.LocalAddr()); err != nil {
				t.Fatal(err)
			}
		}
		time.AfterFunc(time.Hour, func() { b.Close() })
		for _, _, err := b.ReadFrom(buf); err == nil; _, _, err = b.ReadFrom(buf) {
			if last = time.Since(start); got == nil {
				first = last
			}
			got = append(got, int(binary.BigEndian.Uint32(buf)))
		}
	})
	return got, first, last
}

func TestRateDelayAndQueue(t *testing.T) {
	got, first, last := cross(t, 1, Link{Rate: 8e6, Delay: 20 * time.Millisecond, Queue: 50 * time.Millisecond}, 100)
	if len(got) != 51 || !slices.IsSorted(got) || first != 21*time.Millisecond || last != 71*time.Millisecond {
		t.Errorf("%d arrived, from %v to %v", len(got), first, last)
	}
}

func TestRandomFaultsAreSeeded(t *testing.T) {
	l := Link{Loss: 0.1, Duplicate: 0.2, Reorder: 0.3, HoldBack: time.Millisecond}
	got, _, _ := cross(t, 1, l, 5000)
	same, _, _ := cross(t, 1, l, 5000)
	other, _, _ := cross(t, 2, l, 5000)
	if !slices.Equal(got, same) || slices.Equal(got, other) || slices.IsSorted(got) {
		t.Error("want one order for each seed, and not the order of sending")
	}
	distinct := len(slices.Compact(slices.Sorted(slices.Values(got))))
	if repeats := len(got) - distinct; distinct < 4400 || distinct > 4600 || repeats < 800 || repeats > 1000 {
		t.Errorf("%d distinct and %d repeated, want about 4500 and 900", distinct, repeats)
	}
}
