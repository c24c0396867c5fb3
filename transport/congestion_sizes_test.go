package transport_test

import (
	"encoding/binary"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// sparseSender is a CCID 3 connection whose link loses the datagrams that it is told to.
type sparseSender struct {
	*simconn.Pair
	rtt time.Duration
}

// loseData has the link drop the next count datagrams. The function returns how many it has dropped.
func (s sparseSender) loseData(count int) func() int {
	lost := make(chan struct{}, count)
	s.SetLink(s.A, s.B, simnet.Link{Delay: s.rtt / 2, Filter: func(d netio.Datagram) bool {
		if kind := decodeRaw(d).kind; kind != data && kind != dataAck || len(lost) == count {
			return true
		}
		lost <- struct{}{}
		return false
	}})
	return func() int { return len(lost) }
}

// tick sends count datagrams in a minute, and loses the one numbered lossAt, if there is one.
func (s sparseSender) tick(count, size, lossAt int) {
	for n := range count {
		if n == lossAt {
			s.loseData(1)
		}
		Must(s.Client.Write(make([]byte, size)))
		time.Sleep(time.Minute / time.Duration(count))
	}
}

// awaitNumber reads up to the datagram that begins with n.
func (s sparseSender) awaitNumber(n uint32) {
	buf := make([]byte, 1500)
	for Must(s.Server.Read(buf)) < 4 || binary.BigEndian.Uint32(buf) != n {
		clear(buf)
	}
}

func TestSmallDatagramsDoNotStallALargeOne(t *testing.T) {
	for _, c := range []struct {
		rtt                  time.Duration
		count, small, lossAt int
		largeBefore          bool
	}{
		{count: 60, rtt: 50 * ms, small: 0, lossAt: 30},
		{count: 60, rtt: 50 * ms, small: 0, lossAt: 30, largeBefore: true},
		{count: 60, rtt: 50 * ms, small: 0, lossAt: 59},
		{count: 600, rtt: 50 * ms, small: 0, lossAt: -1},
		{count: 60, rtt: 50 * ms, small: 20, lossAt: 5},
		{count: 60, rtt: 10 * ms, small: 1, lossAt: 50},
		{count: 60, rtt: 300 * ms, small: 0, lossAt: 30},
		{count: 60, rtt: 300 * ms, small: 60, lossAt: 30},
	} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := sparseSender{simconn.Connect(t, simnet.Link{Delay: c.rtt / 2}, nil), c.rtt}
				if c.largeBefore {
					Must(s.Client.Write(make([]byte, 1200)))
				}
				s.tick(c.count, c.small, c.lossAt)
				s.loseData(1)
				for n := 1; n <= 30; n++ {
					Must(s.Client.Write(numbered(n, 1200)))
				}
				// TCP would go on after its timeout, which RFC 5348 §3.1 puts at four round trips.
				// The first wait also includes the way there.
				limit := 4*c.rtt + c.rtt/2
				for n := uint32(2); n <= 30; n++ {
					began := time.Now()
					s.awaitNumber(n)
					if wait := time.Since(began); wait > limit {
						t.Fatalf("datagram %d took %v, want at most %v", n, wait, limit)
					}
				}
			})
		})
	}
}

func TestMixedSizesStillBackOffWithoutFeedback(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := sparseSender{simconn.Connect(t, wan, &transport.Config{Linger: ms}), 50 * ms}
		s.tick(60, 0, 30)
		lost := s.loseData(1 << 20)
		const perGroup = 20
		for range 1000 {
			Must(s.Client.Write(make([]byte, 1200)))
			for range perGroup - 1 {
				Must(s.Client.Write(nil))
			}
		}
		time.Sleep(time.Minute)
		// The rate starts at no more than four datagrams in a round trip, and halves after four round trips
		// or two datagrams (RFC 5348 §4.4). That is 16, 8 and 4 datagrams, and then two in each period. The
		// periods double from 200 ms, so that nine fill the minute.
		if groups, most := lost()/perGroup, 16+8+4+2*9; groups > most {
			t.Errorf("%d large datagrams left in a minute of silence, want at most %d", groups, most)
		}
	})
}
