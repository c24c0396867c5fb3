package transport_test

import (
	"errors"
	"io"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// finalFates returns the last outcome of each tag, once the connection has ended.
func finalFates(t *testing.T, c *transport.Conn) map[int]transport.Outcome {
	outcomes := map[int]transport.Outcome{}
	for fates := make([]transport.Fate, 100); ; {
		n, err := c.ReadFates(t.Context(), fates)
		if errors.Is(err, io.EOF) {
			return outcomes
		}
		for _, f := range fates[:n] {
			if before, repeat := outcomes[int(f.Tag)]; repeat && before != transport.Lost {
				t.Errorf("datagram %d is %v, and then %v", f.Tag, before, f.Outcome)
			}
			outcomes[int(f.Tag)] = f.Outcome
		}
	}
}

func TestFatesMatchWhatArrived(t *testing.T) {
	for _, ccid := range []transport.CCID{transport.CCID3, transport.CCID2} {
		for _, iss := range []uint64{1<<24 - 700, 1<<48 - 700} {
			synctest.Test(t, func(t *testing.T) {
				transport.FixISS(t, iss)
				s := simconn.Connect(t, wan, &transport.Config{CCID: ccid, ShortSeqnos: iss < 1<<24, Linger: time.Hour})
				s.SetLink(s.A, s.B, simnet.Link{Rate: 1e6, MarkAfter: 10 * ms, Delay: 25 * ms, Loss: 0.03,
					Duplicate: 0.02, Reorder: 0.03, HoldBack: 70 * ms})
				s.SetLink(s.B, s.A, simnet.Link{Delay: 25 * ms, Loss: 0.1, Reorder: 0.1, HoldBack: 70 * ms})
				const count = 3000
				for n := 1; n <= count; n++ {
					Check(t, s.Client.Send(numbered(n, 1000), transport.SendOptions{Tag: uint64(n)}))
				}
				time.Sleep(10 * time.Minute)
				Check(t, s.Client.Close())

				arrived, fates, stats := Must(readAll(s.Server)), finalFates(t, s.Client), s.Client.Stats()
				slices.Sort(arrived)
				for n := 1; n <= count; n++ {
					if _, got := slices.BinarySearch(arrived, n); got != (fates[n] == transport.Received ||
						fates[n] == transport.Marked) || !got && fates[n] != transport.Lost {
						t.Fatalf("CCID %v: datagram %d is %v; arrived: %v", ccid, n, fates[n], got)
					}
				}
				if int(stats.Lost) != count-len(arrived) || stats.Lost < 50 || stats.Marked == 0 {
					t.Errorf("CCID %v: %d arrived, with %+v", ccid, len(arrived), stats)
				}
			})
		}
	}
}

func TestReorderingAcrossAWrapIsNoLoss(t *testing.T) {
	for _, cfg := range []transport.Config{{}, {CCID: transport.CCID2}, {ShortSeqnos: true},
		{CCID: transport.CCID3Thin}} {
		for _, iss := range []uint64{1<<24 - 50, 1<<48 - 50} {
			synctest.Test(t, func(t *testing.T) {
				transport.FixISS(t, iss)
				s := simconn.Connect(t, simnet.Link{Delay: 25 * ms, Reorder: 0.2, HoldBack: 6 * ms}, &cfg)
				for n := range 300 {
					Must(s.Client.Write(numbered(n, 100)))
					if n < 20 {
						time.Sleep(60 * ms) // until the rate allows even spacing
					}
					time.Sleep(5*ms + time.Duration(max(100-n, 0))*ms/4)
				}
				Check(t, s.Client.Close())
				got, stats := Must(readAll(s.Server)), s.Client.Stats()
				if len(got) != 300 || slices.IsSorted(got) || stats.LossEventRate != 0 || stats.Lost != 0 ||
					s.Server.Stats().Invalid != 0 {
					t.Errorf("%v from %x: %d arrived, with %+v", cfg.CCID, iss, len(got), stats)
				}
			})
		}
	}
}

func TestALostTailIsReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, wan, nil)
		s.SetLink(s.A, s.B, simnet.Link{Delay: 25 * ms,
			Filter: func(d netio.Datagram) bool { return len(d.Data) < 1000 }})
		began, fates := time.Now(), make([]transport.Fate, 1)
		Check(t, s.Client.Send(make([]byte, 1000), transport.SendOptions{Tag: 7}))
		Must(s.Client.ReadFates(t.Context(), fates))
		if want := (transport.Fate{Tag: 7, Outcome: transport.Lost, SentAt: began}); fates[0] != want ||
			time.Since(began) > 250*ms {
			t.Errorf("%+v after %v", fates[0], time.Since(began))
		}
	})
}

func TestPrioritiesAndDeadlines(t *testing.T) {
	for ccid, sent := range map[transport.CCID]transport.Outcome{transport.CCID3: transport.Received,
		transport.CCID3Thin: transport.Unknown} {
		synctest.Test(t, func(t *testing.T) {
			s := simconn.Connect(t, wan, &transport.Config{CCID: ccid})
			for range 20 { // more than may leave at once
				Must(s.Client.Write(numbered(0, 1000)))
			}
			synctest.Wait()
			for n, o := range []transport.SendOptions{{Priority: transport.PriorityLow}, {},
				{Deadline: time.Now().Add(20 * ms)}, {Priority: transport.PriorityHigh}} {
				o.Tag = uint64(n + 1)
				Check(t, s.Client.Send(numbered(n+1, 1000), o))
			}
			Check(t, s.Client.Close())
			got, fates := Must(readAll(s.Server)), finalFates(t, s.Client)
			if len(got) != 23 || slices.Index(got, 4) > 4 || !slices.Equal(got[21:], []int{2, 1}) ||
				fates[3] != transport.Expired || fates[1] != sent || len(fates) != 4 {
				t.Errorf("arrived %v, with fates %v", got, fates)
			}
		})
	}
}

func TestTheReceiverSaysWhatItDropped(t *testing.T) {
	for _, ccid := range []transport.CCID{transport.CCID3, transport.CCID2} {
		synctest.Test(t, func(t *testing.T) {
			s := simconn.Connect(t, wan, &transport.Config{CCID: ccid, QueueSize: 50_000, DataChecksum: true})
			s.SetLink(s.A, s.B, simnet.Link{Delay: 25 * ms, Filter: func(d netio.Datagram) bool {
				if n := len(d.Data); n > 996 && d.Data[n-993] == 5 {
					d.Data[n-1]++ // damage that UDP's checksum missed
				}
				return true
			}})
			for n := 1; n <= 100; n++ {
				Check(t, s.Client.Send(numbered(n, 996), transport.SendOptions{Tag: uint64(n)}))
			}
			time.Sleep(time.Second)
			if stats := s.Client.Stats(); !stats.PeerSlow || stats.AllowedRate > 1e6 {
				t.Errorf("CCID %v: the sender has %+v", ccid, stats)
			}
			Check(t, s.Client.Close())
			fates, arrived := finalFates(t, s.Client), Must(readAll(s.Server))
			for n := 1; n <= 100; n++ {
				if dropped := n == 5 || n > 51; (fates[n] == transport.Dropped) != dropped ||
					slices.Contains(arrived, n) == dropped {
					t.Fatalf("CCID %v: datagram %d is %v", ccid, n, fates[n])
				}
			}
			if stats := s.Server.Stats(); stats.Corrupt != 1 || stats.Overflow != 49 {
				t.Errorf("CCID %v: the receiver has %+v", ccid, stats)
			}
		})
	}
}
