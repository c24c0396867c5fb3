package recv_test

import (
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
)

// RFC 3550 §A.1.
func TestItTakesTwoPacketsFromFarBehindToRestart(t *testing.T) {
	s := newScript(t, recv.Live(time.Second, 1<<20))
	s.add(10_000)
	s.read(-10_000)
	s.add(50, 10_001)
	_, _ = s.expect(recv.Demand{Final: true}, 10_001)
	s.add(100, 101)
	_, _ = s.expect(recv.Demand{Final: true}, -101)
}

func TestOnlyANeededRepairCounts(t *testing.T) {
	s := newScript(t, recv.Live(time.Second, 1<<20))
	s.add(1, 3)
	s.repair(2, 2, 3)
	s.read(-1, 2, 3)
	if repaired := s.Stats().Repaired; repaired != 1 {
		t.Errorf("%d packets count as repaired", repaired)
	}
}

func TestWithoutMemoryOnlyTheAwaitedPacketIsKept(t *testing.T) {
	s := newScript(t, recv.Live(time.Second, 1<<20))
	s.add(1, 3)
	s.read(-1)
	s.allowance = recv.Allowance{HasReader: true}
	s.add(4, 2)
	s.read(2, 3)
}

func TestFillingPartOfAGapDoesNotProlongTheWait(t *testing.T) {
	s := newScript(t, recv.Live(time.Second, 1<<20))
	s.add(1, 4)
	s.read(-1)
	s.wait(900 * ms)
	s.repair(3)
	s.read()
	s.wait(100 * ms)
	s.read(-3, 4)
}

func TestTheFirstPacketAfterAHoldFollowsAGap(t *testing.T) {
	s := newScript(t, recv.Live(time.Second, 1<<20))
	s.add(1)
	s.Hold(s.now)
	s.add(2) // it was already on its way
	s.Resume()
	s.add(3, 4)
	s.read(-1, 2, -3, 4)

	// A packet after a silence ends a hold too.
	s.Hold(s.now)
	s.wait(time.Second)
	s.add(5, 6)
	s.read(-5, 6)
}
