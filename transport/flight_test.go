package transport_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
)

func TestAFastSenderPausesForASilentPeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lan := simnet.Link{Delay: 100 * time.Microsecond}
		s := simconn.Connect(t, lan, nil)
		go discard(s.Server)
		go func() { // 2.4 Gbit/s
			for b := make([]byte, 1200); ; time.Sleep(ms) {
				for range 250 {
					if _, err := s.Client.Write(b); err != nil {
						return
					}
				}
			}
		}()
		sentIn := func(d time.Duration) uint64 {
			before := s.Client.Stats().BytesSent
			time.Sleep(d)
			return s.Client.Stats().BytesSent - before
		}
		sentIn(120 * ms)
		s.SetLink(s.B, s.A, simnet.Link{Loss: 1})
		silent := sentIn(40 * ms)
		s.SetLink(s.B, s.A, lan)
		if after := sentIn(40 * ms); silent > 2200e3 || after < 10e6 {
			t.Errorf("%d bytes went unanswered, and %d followed the first answer", silent, after)
		}
		s.Client.Abort()
		time.Sleep(ms)
	})
}
