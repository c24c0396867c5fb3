package schedule

import (
	"testing"
	"time"
)

func TestABackupWaitsForABacklog(t *testing.T) {
	now := time.Now()
	ordinary, backup := &Path{}, &Path{Backup: true}
	ordinary.Observe(now, Observation{RTT: 80 * time.Millisecond})
	backup.Observe(now, Observation{RTT: 20 * time.Millisecond})
	var s Scheduler
	for _, step := range []struct {
		after, backlogged time.Duration
		want              int
	}{{0, 0, 1}, {0, time.Second / 2, 2}, {time.Second / 2, 0, 2}, {2 * time.Second, 0, 1}} {
		demand := Demand{Latency: time.Second, Backlogged: step.backlogged}
		ranked := s.Rank(now.Add(step.after), []*Path{backup, ordinary}, demand)
		if len(ranked) != step.want || ranked[0] != ordinary {
			t.Errorf("%+v: %d paths, and the first is a backup: %v", step, len(ranked), ranked[0].Backup)
		}
	}
}

func TestFewerThanAReplayWindowOvertake(t *testing.T) {
	now := time.Now()
	late := now.Add(time.Second)
	var o Overtaking
	o.Sent(late)
	passed := 0
	for ; o.NotBefore().Before(late) && passed < 4096; passed++ {
		o.Sent(now)
	}
	if passed < 2048 || passed >= 4096 {
		t.Errorf("%d datagrams overtook one", passed)
	}
}
