package queue

import (
	"bytes"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func noteFor(data []byte) Note {
	return Note{Tag: uint64(len(data) % 2), Deadline: -time.Duration(len(data) % 3)}
}

func TestQueueKeepsDatagramsWholeAndInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var q Queue
		var want [][]byte
		pop := func() {
			if data, note := q.Front(); !bytes.Equal(data, want[0]) || note != noteFor(data) {
				t.Fatalf("got %d bytes with %v, want %d", len(data), note, len(want[0]))
			}
			q.Pop()
			want = want[1:]
		}
		sizes := rapid.SampledFrom([]int{-1, -1, 0, 1, 1200, 4092, 4093, chunkSize - headerLen, 65535})
		for i, size := range rapid.SliceOfN(sizes, 0, 100).Draw(t, "sizes") {
			if size >= 0 {
				want = append(want, bytes.Repeat([]byte{byte(i)}, size))
				q.Push(want[len(want)-1], noteFor(want[len(want)-1]))
			} else if len(want) > 0 {
				pop()
			}
		}
		for len(want) > 0 {
			pop()
		}
		if q != (Queue{}) {
			t.Fatalf("an empty queue holds %+v", q)
		}
	})
}
