package transfer

import (
	"bytes"
	"slices"
	"testing"
	"time"
)

// videoPacket starts a PES packet of video, with or without the random access indicator (ISO 13818-1 §2.4.3.4).
func videoPacket(flags byte) []byte {
	return append([]byte{0x47, 0x41, 0x00, 0x30, 1, flags, 0, 0, 1, 0xe0}, make([]byte, 178)...)
}

func TestAPassedThroughStreamResumesAtAKeyframe(t *testing.T) {
	key, other := videoPacket(0x40), videoPacket(0)
	now := time.Now()
	var e multiplexEntrance
	expect := func(what string, packets, want []byte) {
		t.Helper()
		if got := e.admit(now, packets); !bytes.Equal(got, want) {
			t.Errorf("%s: %d bytes pass, want %d", what, len(got), len(want))
		}
	}
	e.shut(now)
	expect("in a stream that has shown no keyframe", other, other)
	expect("in the first session", slices.Concat(other, key), slices.Concat(other, key))
	e.shut(now)
	expect("after a break", other, nil)
	expect("at the next keyframe", slices.Concat(other, key, other), slices.Concat(key, other))
	expect("after it", other, other)
	e.shut(now)
	now = now.Add(randomAccessPatience)
	expect("when none comes", other, other)
}
