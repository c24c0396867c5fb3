package dtlswrap

import (
	"errors"
	"slices"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// RFC 3711 §9.2.
func TestSRTPIndexesNeverWrap(t *testing.T) {
	sender, receiver := srtpPair(gcm)
	packet := make([]byte, 20)
	first := Must(sender.seal(nil, numbered(packet, 1, 0)))
	opens(receiver, first)
	for _, d := range []*srtpDirection{&sender.(*srtpProtection).out, &receiver.(*srtpProtection).in} {
		d.sources.active[1].rtp.add(1<<48 - 2)
		d.sources.active[1].rtcp.add(1<<31 - 2)
	}
	if !opens(receiver, Must(sender.seal(nil, numbered(packet, 1, 65535)))) ||
		!opens(receiver, Must(sender.seal(nil, reportFrom(1)))) {
		t.Error("the last indexes do not open")
	}
	for _, p := range [][]byte{numbered(packet, 1, 0), reportFrom(1)} {
		if _, err := sender.seal(nil, p); !errors.Is(err, errKeyUsedUp) {
			t.Errorf("after the last index: %v", err)
		}
	}
	if opens(receiver, first) {
		t.Error("the first packet was replayed")
	}
}

// Each try costs one authentication, and gives a forger one more chance.
func TestAPacketGetsAtMostTwelveTries(t *testing.T) {
	var s source
	s.rtp.add(100_000)
	tried := map[uint64]bool{}
	for seq := range 1 << 16 {
		indexes := slices.Collect(s.indexesToTry(uint16(seq)))
		if len(indexes) > 12 {
			t.Fatalf("%d tries for the number %d", len(indexes), seq)
		}
		for _, index := range indexes {
			tried[index>>16-s.nearestIndex(uint16(seq))>>16] = true
		}
	}
	for ahead := range uint64(1 << 16) {
		if !tried[ahead] {
			t.Fatalf("no packet tries the count that is %d ahead", ahead)
		}
	}
}

func FuzzOpenSRTP(f *testing.F) {
	f.Add([]byte{0x80, 96, 0, 1, 11: 1, 40: 0})
	f.Add([]byte{0x80, 200, 0, 1, 7: 1, 40: 0})
	f.Add([]byte{0x80, 200, 0, 1, 7: 1})
	f.Add([]byte{0x80, 96, 10: 0})
	f.Fuzz(func(t *testing.T, b []byte) {
		for suite := range suites {
			sender, receiver := srtpPair(suite)
			if opens(receiver, b) || !opens(receiver, Must(sender.seal(nil, numbered(make([]byte, 20), 1, 1)))) {
				t.Errorf("%s: the forgery opened, or the genuine packet after it did not", suite)
			}
		}
	})
}
