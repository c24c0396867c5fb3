package ccid2

import (
	"slices"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/ackvec"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

const rtt = 100 * time.Millisecond

// bench drives a sender one round trip at a time.
type bench struct {
	*sender
	now       time.Time
	seq, acks wire.Seq
}

func newBench() *bench {
	table := feature.NewTable(false)
	s, _ := newSender(&table).(*sender)
	table.Fix(feature.Remote, feature.SendAckVector, 1)
	b := &bench{sender: s, now: time.Unix(1e9, 0)}
	b.Start(b.now, rtt)
	return b
}

func (b *bench) send(limit int) (sent []wire.Seq) {
	for len(sent) < limit {
		if b.paceAt.After(b.now) && b.pipe < b.cwnd {
			b.now = b.paceAt
		}
		if !b.Allow(b.now, 1000) {
			break
		}
		b.seq++
		b.Sent(b.now, b.seq, wire.Data, 1000)
		sent = append(sent, b.seq)
	}
	return sent
}

// round sends a window and acknowledges it two packets at a time. The first few
// have the given states.
func (b *bench) round(limit int, states ...ackvec.State) int {
	sent := b.send(limit)
	b.now = b.now.Add(rtt)
	for i, seq := range sent {
		b.Settled(b.now, seq, append(states, make([]ackvec.State, len(sent))...)[i])
		if i%2 == 1 || i == len(sent)-1 {
			b.acks++
			b.Received(b.now, ccid.Arrival{Seq: b.acks, Type: wire.Ack})
			b.Acked(b.now, &ccid.Ack{Seq: seq, SentAt: b.now.Add(-rtt), Vector: true})
		}
	}
	return len(sent)
}

func TestWindow(t *testing.T) {
	b := newBench()
	const all = 1000
	got := []int{
		b.round(all), b.round(all), b.round(all), b.round(all), // one more for every two
		b.round(all, ackvec.Missing, ackvec.Missing, ackvec.Marked), // one event
		b.round(all), b.round(all), // one more for each window
		b.round(all, ackvec.Marked), b.round(all),
	}
	if want := []int{4, 6, 9, 13, 20, 10, 11, 12, 6}; !slices.Equal(got, want) {
		t.Errorf("windows %v, want %v", got, want)
	}

	// Nothing comes back: one packet at each timeout, twice as far apart.
	b.send(all)
	var waits []time.Duration
	for range 3 {
		waits, b.now = append(waits, b.Deadline().Sub(b.now)), b.Deadline()
		if n := len(b.send(all)); n != 1 {
			t.Errorf("%d packets after a timeout", n)
		}
	}
	if waits[0] < rtt || waits[1] < 2*waits[0] || waits[2] != 2*waits[1] || b.ratio.value != 1 {
		t.Errorf("timeouts %v, with Ack Ratio %d", waits, b.ratio.value)
	}
}

func TestAnUnusedWindowDoesNotGrow(t *testing.T) {
	b := newBench()
	for range 100 {
		b.round(3)
	}
	if n := b.round(1000); n < 4 || n > 12 {
		t.Errorf("a window of %d after sending 3 at a time", n)
	}
	for range 5 {
		b.round(1000)
	}
	b.now = b.now.Add(time.Minute)
	if n := b.round(1000); n != 4 {
		t.Errorf("a window of %d after a minute's silence", n)
	}
}

func TestSlowReceiverEndsSlowStart(t *testing.T) {
	b := newBench()
	b.round(1000)
	b.round(1000)
	b.Acked(b.now, &ccid.Ack{Dropped: 2})
	if got := []int{b.round(1000), b.round(1000)}; !slices.Equal(got, []int{7, 8}) {
		t.Errorf("windows %v after two drops from 9", got)
	}
}

func TestAckRatioFollowsLostAcks(t *testing.T) {
	b := newBench()
	for range 4 {
		b.round(1000)
	}
	b.ssthresh = 2
	b.acks++ // one is lost
	b.round(1000)
	if b.round(1000); b.ratio.value != 4 {
		t.Errorf("Ack Ratio %d after a lost Ack, want 4", b.ratio.value)
	}
	for range 10 {
		b.round(1000)
	}
	if b.ratio.value != 2 {
		t.Errorf("Ack Ratio %d after ten clean windows", b.ratio.value)
	}
}

func TestWhenToAcknowledge(t *testing.T) {
	table, now := feature.NewTable(true), time.Unix(1e9, 0)
	r := newReceiver(&table)
	for i, step := range []struct {
		ccid.Arrival
		due bool
	}{
		{ccid.Arrival{Seq: 1}, false},
		{ccid.Arrival{Seq: 2}, true},
		{ccid.Arrival{Seq: 4}, true},
		{ccid.Arrival{Seq: 5, ECN: netio.CE}, true},
		{ccid.Arrival{Seq: 6}, false},
	} {
		step.Type = wire.Data
		if r.Received(now, step.Arrival); r.FeedbackDue(now) != step.due {
			t.Errorf("after packet %d, due is %v", i, !step.due)
		} else if step.due {
			r.AppendFeedback(now, nil)
		}
	}
	if at := r.Deadline(); !r.FeedbackDue(at) || at.Sub(now) > 200*time.Millisecond {
		t.Errorf("a lone packet waits %v", at.Sub(now))
	}
}
