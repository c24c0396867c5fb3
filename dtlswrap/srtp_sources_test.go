package dtlswrap

import (
	"encoding/binary"
	"runtime"
	"strings"
	"testing"

	"github.com/pion/srtp/v3"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

const gcm = "AEAD_AES_128_GCM"

func reportFrom(ssrc uint32) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0x80, 204, 0, 2}, ssrc), "NAME"...)
}

func opens(receiver protection, datagram []byte) bool {
	_, _, err := receiver.open(nil, datagram)
	return err == nil
}

func liveHeap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// The limit is the documented one. At 32 bytes for each SSRC, and a megabyte or two for
// the replay windows, a direction takes no more than 8 MiB.
func TestSSRCsTakeBoundedMemory(t *testing.T) {
	const limit, budget = 200_000, 8 << 20
	a, b := Must(NewSRTPKey(gcm)), Must(NewSRTPKey(gcm))
	sender, receiver := Must(newSRTP(suites[gcm].profile, a, b)), Must(newSRTP(suites[gcm].profile, b, a))
	packet := make([]byte, 20)
	before := liveHeap()
	for ssrc := range uint32(limit) {
		for _, p := range [][]byte{numbered(packet, ssrc, 7), reportFrom(ssrc)} {
			if !opens(receiver, Must(sender.seal(nil, p))) {
				t.Fatalf("SSRC %d does not open", ssrc)
			}
		}
	}
	if grown := liveHeap() - before; grown > 2*budget {
		t.Errorf("the two directions take %d KiB", grown>>10)
	} else {
		t.Logf("the two directions take %d KiB", grown>>10)
	}

	for _, p := range [][]byte{numbered(packet, limit, 7), reportFrom(limit)} {
		if _, err := sender.seal(nil, p); err == nil || !strings.Contains(err.Error(), "200000 SSRCs") {
			t.Errorf("sealing for one SSRC too many: %v", err)
		}
	}
	peer := Must(srtp.CreateContext(a.Value[:16], a.Value[16:], suites[gcm].profile))
	if opens(receiver, Must(peer.EncryptRTP(nil, packet, nil))) ||
		opens(receiver, Must(peer.EncryptRTCP(nil, reportFrom(limit), nil))) {
		t.Error("the receiver took one SSRC too many")
	}
	if !opens(receiver, Must(sender.seal(nil, numbered(packet, 0, 8)))) {
		t.Error("the limit stopped a known stream")
	}
}

func TestForgedSSRCsLeaveNothingBehind(t *testing.T) {
	sender, receiver := srtpPair(gcm)
	packet := make([]byte, 40)
	before := liveHeap()
	for ssrc := range uint32(10_000) {
		if opens(receiver, numbered(packet, ssrc, 7)) || opens(receiver, append(reportFrom(ssrc), packet...)) {
			t.Fatal("a forgery opened")
		}
	}
	if grown := liveHeap() - before; grown > 256<<10 {
		t.Errorf("the forgeries left %d KiB", grown>>10)
	}
	if !opens(receiver, Must(sender.seal(nil, numbered(packet, 1, 7)))) {
		t.Error("a genuine packet does not open")
	}
}

func TestAnIdleSSRCIsNeitherReplayedNorSealedTwice(t *testing.T) {
	for suite := range suites {
		sender, receiver := srtpPair(suite)
		packet := make([]byte, 20)
		pass := func(p []byte) []byte {
			t.Helper()
			sealed := Must(sender.seal(nil, p))
			if !opens(receiver, sealed) {
				t.Fatalf("%s: % x does not open", suite, p[:12])
			}
			return sealed
		}
		const idle, reporter, busy = 1, 2, 3
		var recorded [][]byte
		for _, seq := range []int{0, 30000, 60000, 90000, 90001} {
			recorded = append(recorded, pass(numbered(packet, idle, seq)), pass(reportFrom(idle)))
		}
		pass(reportFrom(reporter))
		for n := range 5000 {
			pass(numbered(packet, uint32(100+n), 0))
			if n%100 == 0 {
				pass(numbered(packet, busy, 2+n/100))
			}
		}

		for range 2 { // while it is idle, and once it is back
			for i, sealed := range recorded {
				if opens(receiver, sealed) {
					t.Errorf("%s: packet %d was replayed", suite, i)
				}
			}
			for _, seq := range []int{90000, 90001} {
				if _, err := sender.seal(nil, numbered(packet, idle, seq)); err == nil {
					t.Errorf("%s: %d was sealed twice", suite, seq)
				}
			}
			pass(reportFrom(idle))
		}
		pass(numbered(packet, idle, 90002))
		pass(numbered(packet, reporter, 0))
		pass(numbered(packet, busy, 1)) // a stream in use still takes late packets
	}
}

func TestSRTPCostsNoAllocation(t *testing.T) {
	sender, receiver := srtpPair(gcm)
	packet, sealed, opened := make([]byte, 1200), make([]byte, 0, 1500), make([]byte, 0, 1500)
	report, seq := reportFrom(1), 65530
	if n := testing.AllocsPerRun(20, func() {
		seq++
		for ssrc := range uint32(512) {
			for _, p := range [][]byte{numbered(packet, ssrc, seq), report} {
				if _, _, err := receiver.open(opened, Must(sender.seal(sealed, p))); err != nil {
					t.Fatal(err)
				}
			}
		}
	}); n != 0 {
		t.Errorf("%v allocations for a packet of each stream", n)
	}
}
