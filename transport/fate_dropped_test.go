package transport_test

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// expectDropsReported closes a connection that loses nothing and whose server has not read. Each of the
// count datagrams must be Received if the server holds it, and else Dropped.
func expectDropsReported(t *testing.T, s *simconn.Pair, count int) {
	t.Helper()
	Check(t, s.Client.Close())
	arrived := Must(readAll(s.Server))
	fates := finalFates(t, s.Client)
	var wrong []string
	for n := 1; n <= count; n++ {
		want := transport.Dropped
		if slices.Contains(arrived, n) {
			want = transport.Received
		}
		if fates[n] != want {
			wrong = append(wrong, fmt.Sprintf("%d is %v", n, fates[n]))
		}
	}
	if len(wrong) > 0 {
		t.Errorf("%d of %d fates are wrong: %v", len(wrong), count, wrong)
	}
	reported, dropped := s.Client.Stats().Dropped, s.Server.Stats().Overflow
	if dropped == 0 || reported != dropped {
		t.Errorf("the receiver dropped %d, and the sender counts %d", dropped, reported)
	}
}

func TestALateDatagramThatFindsNoRoomIsDropped(t *testing.T) {
	for _, ccid := range []transport.CCID{transport.CCID3, transport.CCID2} {
		// The longer a datagram is held back, the likelier it is to have been called lost.
		for _, holdBack := range []time.Duration{10 * ms, 70 * ms, 300 * ms} {
			t.Run(fmt.Sprintf("CCID %v, %v late", ccid, holdBack), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					s := simconn.Connect(t, wan, &transport.Config{CCID: ccid, QueueSize: 50_000})
					s.SetLink(s.A, s.B, simnet.Link{Delay: 25 * ms, Reorder: 0.05, HoldBack: holdBack})
					s.SetLink(s.B, s.A, simnet.Link{Delay: 25 * ms, Reorder: 0.05, HoldBack: holdBack})
					const count = 500
					for n := 1; n <= count; n++ {
						Check(t, s.Client.Send(numbered(n, 1000), transport.SendOptions{Tag: uint64(n)}))
					}
					time.Sleep(time.Minute)
					expectDropsReported(t, s, count)
				})
			})
		}
	}
}

func TestADatagramThatWasWrittenOffAndFoundNoRoomIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := connectMobile(t, rtt50, transport.Config{QueueSize: 1500})
		m.SetLink(m.B, m.A, dead) // the path fails, although the datagrams arrive
		const count = 3
		for n := 1; n <= count; n++ {
			Check(t, m.Client.Send(numbered(n, 1000), transport.SendOptions{Tag: uint64(n)}))
		}
		time.Sleep(200 * ms)
		if lost := m.Client.Stats().Lost; lost != count {
			t.Fatalf("%d datagrams were written off, want %d", lost, count)
		}
		m.SetLink(m.B, m.A, rtt50)
		time.Sleep(time.Second)
		expectDropsReported(t, m.Pair, count)
	})
}
