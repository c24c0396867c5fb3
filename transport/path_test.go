package transport_test

import (
	"errors"
	"fmt"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// fillPackets writes datagrams as large as are allowed, 100 a second.
func fillPackets(c *transport.Conn) {
	for ; ; time.Sleep(10 * ms) {
		if _, err := c.Write(make([]byte, c.MaxPacketSize())); errors.Is(err, net.ErrClosed) {
			return
		}
	}
}

func TestPathMTUFallsAndRises(t *testing.T) {
	Long(t)
	for _, ccid := range []transport.CCID{transport.CCID3, transport.CCID2, transport.CCID3Thin} {
		for _, link := range []simnet.Link{{MTU: 1280, ICMP: true}, {MTU: 1280}, {MTU: 1400, ICMP: true}, {MTU: 1400},
			{MTU: 1400, Loss: 0.02}} {
			t.Run(fmt.Sprint(ccid, link.MTU, link.ICMP, link.Loss), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					s := simconn.Connect(t, wan, &transport.Config{CCID: ccid})
					full, changed := s.Client.MaxPacketSize(), s.Client.MaxPacketSizeChanged()
					go fillPackets(s.Client)
					go discard(s.Server)
					time.Sleep(3 * time.Second)
					link.Delay = wan.Delay
					s.SetLink(s.A, s.B, link)
					began := time.Now()
					bound := 2 * time.Second
					if link.ICMP {
						bound = 50 * ms
					} else if link.Loss > 0 {
						bound += 4 * time.Second // each lost answer costs a second
					}
					if <-changed; time.Since(began) > bound {
						t.Errorf("noticed after %v", time.Since(began))
					}

					time.Sleep(20 * time.Second)
					before := s.Server.Stats().DatagramsReceived
					time.Sleep(5 * time.Second)
					size, want := s.Client.MaxPacketSize(), full-(1500-link.MTU)
					if got := s.Server.Stats().DatagramsReceived - before; size > want || size < want-8 || got < 400 {
						t.Errorf("the size is %d, want %d; %d datagrams arrive in 5 s", size, want, got)
					}

					s.SetLink(s.A, s.B, wan)
					if time.Sleep(601 * time.Second); s.Client.MaxPacketSize() != full {
						t.Errorf("the size is %d, ten minutes after the path recovered", s.Client.MaxPacketSize())
					}
					s.Client.Abort()
					time.Sleep(time.Second)
				})
			})
		}
	}
}

func TestLossAndOutagesAreNoBlackHole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, wan, nil)
		changed := s.Client.MaxPacketSizeChanged()
		go fillPackets(s.Client)
		go discard(s.Server)
		for _, loss := range []float64{0.1, 1, 0.1} {
			s.SetLink(s.A, s.B, simnet.Link{Delay: wan.Delay, Loss: loss})
			time.Sleep(14 * time.Second)
		}
		select {
		case <-changed:
			t.Errorf("the size went to %d", s.Client.MaxPacketSize())
		default:
		}
		s.Client.Abort()
		time.Sleep(time.Second)
	})
}

func TestICMPIsCheckedBeforeItIsBelieved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, wan, nil)
		var quote []byte
		s.SetLink(s.A, s.B, simnet.Link{Filter: func(d netio.Datagram) bool {
			quote = append([]byte(nil), d.Data[:16]...)
			return true
		}})
		Must(s.Client.Write(nil))
		time.Sleep(time.Second)
		s.SetLink(s.A, s.B, wan)

		full, remote := s.Client.MaxPacketSize(), netio.AddrPort(s.B.LocalAddr())
		guess := append([]byte(nil), quote...)
		guess[11]++
		for _, f := range []netio.Fault{{Quote: guess, MTU: 1300}, {Quote: guess}, {Quote: quote[:4], MTU: 1300},
			{Quote: quote, MTU: 68}, {Quote: quote}} {
			f.Remote = remote
			s.A.Forge(f)
		}
		time.Sleep(time.Second)
		Must(s.Client.Write(nil))
		if ignored := s.Client.Stats().Endpoint.IgnoredICMP; s.Client.MaxPacketSize() != full || ignored != 4 {
			t.Errorf("the size is %d, with %d messages ignored", s.Client.MaxPacketSize(), ignored)
		}
	})
}

func TestDialAClosedUDPPort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, a, _ := simnet.Pair(1, simnet.Link{Delay: 25 * ms, ICMP: true})
		began := time.Now()
		if _, err := simconn.Endpoint(t, a, nil).Dial(t.Context(), "192.0.2.2:9", nil); !errors.Is(err,
			transport.ErrUnreachable) || time.Since(began) > 50*ms {
			t.Errorf("%v after %v", err, time.Since(began))
		}
	})
}

func TestMarksTakeThePlaceOfLoss(t *testing.T) {
	for _, ccid := range []transport.CCID{transport.CCID3, transport.CCID2} {
		synctest.Test(t, func(t *testing.T) {
			s := simconn.Connect(t, simnet.Link{Rate: 10e6, Delay: 25 * ms, Queue: 50 * ms, MarkAfter: 20 * ms},
				&transport.Config{CCID: ccid, QueueSize: 256 << 10})
			go flood(s.Client, 1200)
			go discard(s.Server)
			time.Sleep(5 * time.Second)
			before, link := s.Server.Stats().BytesReceived, s.Stats(s.A, s.B)
			time.Sleep(20 * time.Second)
			used, after := float64(s.Server.Stats().BytesReceived-before)*8/20/10e6, s.Stats(s.A, s.B)
			if used < 0.8 || after.QueueDrops != link.QueueDrops || after.Marked == link.Marked {
				t.Errorf("CCID %v uses %.0f%%; the link went from %+v to %+v", ccid, 100*used, link, after)
			}
		})
	}
}

func TestAPauseEarnsOneRoundTripOfBurst(t *testing.T) {
	for _, ccid := range []transport.CCID{transport.CCID3, transport.CCID2} {
		for _, pause := range []time.Duration{100 * ms, time.Second, 10 * time.Second} {
			synctest.Test(t, func(t *testing.T) {
				s := simconn.Connect(t, simnet.Link{Rate: 10e6, Delay: 25 * ms, Queue: 50 * ms},
					&transport.Config{CCID: ccid})
				go discard(s.Server)
				for range 3000 {
					Check(t, s.Client.WaitWritable(t.Context()))
					Must(s.Client.Write(make([]byte, 1200)))
				}
				time.Sleep(pause + 100*ms)
				before := s.Client.Stats()
				for range 1000 {
					Must(s.Client.Write(make([]byte, 1200)))
				}
				synctest.Wait()
				if burst, limit := float64(s.Client.Stats().BytesSent-before.BytesSent), before.AllowedRate/8*before.RTT.Seconds(); burst == 0 || burst > limit+1 {
					t.Errorf("CCID %v: %.0f bytes at once after %v, over %.0f", ccid, burst, pause, limit)
				}
			})
		}
	}
}

func TestAnIdleConnectionOnlyKeepsItselfAlive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, wan, nil)
		Must(s.Client.Write([]byte{1}))
		time.Sleep(time.Second)
		before := s.Stats(s.A, s.B).Offered
		time.Sleep(time.Hour)
		if sent := s.Stats(s.A, s.B).Offered - before; sent < 3600/16 || sent > 2*3600/15 {
			t.Errorf("%d packets in an idle hour", sent)
		}
	})
}
