package ring

import (
	"testing"

	"pgregory.net/rapid"
)

func TestRingBehavesLikeASlice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var r Ring[int]
		var want []int
		for _, v := range rapid.SliceOfN(rapid.IntRange(-40, 100), 0, 300).Draw(t, "steps") {
			if v >= 0 || len(want) == 0 {
				r.Push(v)
				want = append(want, v)
			} else if got := r.Pop(); got != want[0] {
				t.Fatalf("Pop = %d, want %d", got, want[0])
			} else {
				want = want[1:]
			}
		}
		if r.Len() != len(want) {
			t.Fatalf("Len = %d, want %d", r.Len(), len(want))
		}
		for i, v := range want {
			if *r.At(i) != v {
				t.Fatalf("At(%d) = %d, want %d", i, *r.At(i), v)
			}
		}
	})
}
