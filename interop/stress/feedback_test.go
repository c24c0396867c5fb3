package stress

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	"github.com/dccpmedia/dccpmedia/transport"
)

// rateAfterLies sends 100 datagrams a second, and returns the highest allowed rate
// while lie rewrites the receiver's feedback. It gets the sender's newest number.
func rateAfterLies(
	t *testing.T, ccid transport.CCID, lie func(feedback packet, newest uint64),
) (first, highest float64) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, wan, &transport.Config{CCID: ccid})
		time.Sleep(time.Second)
		var newest uint64
		s.SetLink(s.A, s.B, simnet.Link{Delay: 2 * wan.Delay, Filter: func(d netio.Datagram) bool {
			newest = number(packet(d.Data).seqField())
			return true
		}})
		s.SetLink(s.B, s.A, simnet.Link{Filter: func(d netio.Datagram) bool {
			if p := packet(d.Data); p.hasAck() && p.kind() != typeReset {
				lie(p, newest)
			}
			return true
		}})
		go discard(s.Server)
		for n := range 50 {
			if _, err := s.Client.Write(make([]byte, 1000)); err != nil {
				t.Fatal(err)
			}
			time.Sleep(10 * ms)
			if highest = max(highest, s.Client.Stats().AllowedRate); n == 0 {
				first = highest
			}
		}
	})
	return first, highest
}

func TestFeedbackOnPacketsNeverSentDoesNotRaiseTheRate(t *testing.T) {
	const optAckVector, optReceiveRate = 38, 194
	for _, ccid := range ccids {
		first, honest := rateAfterLies(t, ccid, func(packet, uint64) {})
		_, ahead := rateAfterLies(t, ccid, func(p packet, newest uint64) { setNumber(p.ackField(), newest+5) })
		_, before := rateAfterLies(t, ccid, func(p packet, _ uint64) {
			if vector := p.option(optAckVector); len(vector) > 0 {
				vector[len(vector)-1] = 63 // 64 packets received, which is more than were sent
			}
		})
		_, inflated := rateAfterLies(t, ccid, func(p packet, _ uint64) {
			if rate := p.option(optReceiveRate); len(rate) == 4 {
				be.PutUint32(rate, 1<<32-1)
			}
		})
		t.Logf("CCID %v allows %.0f bit/s at first and %.0f on honest feedback; "+
			"%.0f on numbers ahead, %.0f on numbers before the first, %.0f on a false Receive Rate",
			ccid, first, honest, ahead, before, inflated)
		if honest < 1.2*first || ahead > first || max(before, inflated) > 1.25*honest {
			t.Errorf("CCID %v: lies raise the rate, or the truth does not", ccid)
		}
	}
}
