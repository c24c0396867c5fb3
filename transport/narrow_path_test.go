package transport_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

func TestASilentPathUnder1280IsMeasuredAndNamed(t *testing.T) {
	for _, ccid := range []transport.CCID{transport.CCID3, transport.CCID2, transport.CCID3Thin} {
		for _, c := range []struct{ mtu, size int }{{1200, 1432}, {1200, 1200}, {1279, 1300}, {1000, 1000},
			{576, 600}} {
			t.Run(fmt.Sprint(ccid, c), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					s := simconn.Connect(t, simnet.Link{Delay: 25 * ms, MTU: c.mtu}, &transport.Config{CCID: ccid})
					go discard(s.Server)
					var err error
					for began := time.Now(); err == nil && time.Since(began) < 5*time.Second; time.Sleep(10 * ms) {
						_, err = s.Client.Write(make([]byte, c.size))
					}
					if _, ok := errors.AsType[*transport.SizeError](err); !ok ||
						!strings.Contains(err.Error(), "path's MTU") {
						t.Fatalf("after 5 s of writes that vanish: %v", err)
					}

					time.Sleep(5 * time.Second)
					size, want := s.Client.MaxPacketSize(), c.mtu-68
					if size > want || size < want-8 {
						t.Errorf("the size is %d, want %d", size, want)
					}
					before := s.Server.Stats().DatagramsReceived
					for range 100 {
						Must(s.Client.Write(make([]byte, size)))
					}
					if time.Sleep(time.Minute); s.Server.Stats().DatagramsReceived-before != 100 {
						t.Errorf("%d of 100 datagrams arrived", s.Server.Stats().DatagramsReceived-before)
					}
				})
			})
		}
	}
}

func TestHeavyLossDoesNotNarrowThePath(t *testing.T) {
	for _, ccid := range []transport.CCID{transport.CCID3, transport.CCID2, transport.CCID3Thin} {
		synctest.Test(t, func(t *testing.T) {
			s := simconn.Connect(t, simnet.Link{Delay: 25 * ms, Loss: 0.3}, &transport.Config{CCID: ccid})
			go discard(s.Server)
			for range 1000 {
				Must(s.Client.Write(make([]byte, 1200)))
				time.Sleep(time.Second)
			}
			if size := s.Client.MaxPacketSize(); size != 1432 {
				t.Errorf("CCID %v: the size went to %d", ccid, size)
			}
		})
	}
}

func TestCloseReportsDatagramsThatOutgrewThePath(t *testing.T) {
	for _, writesAgain := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			s := simconn.Connect(t, simnet.Link{Delay: 25 * ms, MTU: 1420, ICMP: true}, nil)
			for range 100 {
				Must(s.Client.Write(make([]byte, 1432)))
			}
			if writesAgain { // such a writer has seen the new size, and goes on with it
				time.Sleep(time.Second)
				Must(s.Client.Write(make([]byte, s.Client.MaxPacketSize())))
			}
			err := s.Client.Close()
			if _, tooBig := errors.AsType[*transport.SizeError](err); tooBig == writesAgain {
				t.Errorf("writing again %v: Close returned %v", writesAgain, err)
			}
		})
	}
}
