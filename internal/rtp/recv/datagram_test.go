package recv

import (
	"bytes"
	"runtime"
	"runtime/debug"
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func TestAPacketStaysInARoomThatItFills(t *testing.T) {
	for size, stays := range map[int]bool{1184: true, 20: false} {
		var parser Parser
		packet := parser.Room(1200)[:size]
		clear(packet)
		packet[0] = 0x80
		d, err := parser.Parse(packet)
		if err != nil {
			t.Fatal(err)
		}
		if inPlace := &d.bytes[0] == &packet[0]; inPlace != stays {
			t.Errorf("a packet of %d bytes is in place: %v", size, inPlace)
		}
		if next := parser.Room(1200)[:1]; &next[0] == &d.bytes[0] {
			t.Errorf("the memory of a packet of %d bytes was given out again", size)
		}
		parser.Release()
	}
}

func TestTheReserveIsBoundedAndEndsWhenUnused(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	var r datagramReserve
	size := func() int { return len(r.take(make([]*Datagram, 0, 2*maxReserve))) }
	backlog := make([]*Datagram, maxReserve+1)
	r.put(backlog...)
	if kept := size(); kept != maxReserve {
		t.Errorf("it kept %d", kept)
	}
	r.put(backlog...)
	runtime.GC()
	runtime.GC()
	if kept := size(); kept != 0 {
		t.Errorf("it still has %d", kept)
	}
}

func TestAskingAgainForRoomTakesNoMemory(t *testing.T) {
	var parser Parser
	size := 60_000
	shrinking := func() {
		size -= 13
		parser.Room(size)
	}
	if allocations := testing.AllocsPerRun(100, shrinking); allocations > 0 {
		t.Errorf("%v allocations each", allocations)
	}
}

func TestAnUnfinishedFrameHoldsWhatItCountsFor(t *testing.T) {
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	for _, c := range []struct{ extensions, packets int }{{0, 5000}, {118, maxWhole}} {
		packet := []byte{0x90, 96, 11: 1, 0xbe, 0xde, 0, byte(c.extensions / 2)} // RFC 8285 §4.2
		packet = append(packet, bytes.Repeat([]byte{0x10, 1}, c.extensions)...)
		packet = append(packet, make([]byte, nearlyFull+1)...)
		a := NewAssembler(Must(codec.New("VP8", 90000, "")))
		before := heap()
		for range c.packets {
			d := Must(Parse(packet))
			a.Push(Packet{Packet: &d.Packet, memory: d}, MaxFrameCost)
		}
		const allowed = 2 * maxChunk
		if held := heap() - before; held > a.Footprint()+allowed {
			t.Errorf("with %d extensions it holds %d bytes, and counts %d", c.extensions, held, a.Footprint())
		}
		runtime.KeepAlive(a)
	}
}
