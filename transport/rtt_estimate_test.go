package transport_test

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// The options are laid out as in RFC 6323 §3.2. The scripted peer is 20 ms away, there and back.

// answerWithRTTEstimate has the stack call the scripted peer, which agrees to all that it
// asks, except that it gives this value to Send RTT Estimate in both directions.
func answerWithRTTEstimate(t *testing.T, value byte) (*rawPeer, *transport.Conn) {
	r := newRawPeer(t, nil)
	wait := r.dial(nil)
	p := r.expect(request)
	for _, change := range []string{"20 05 80 01 00", "22 05 80 01 00"} {
		if !bytes.Contains(p.options, unhex(change)) || bytes.Contains(p.options, unhex("01"+change)) {
			t.Fatalf("the options are % x, want %s without Mandatory", p.options, change)
		}
	}
	confirms := confirmsOf(p)
	for _, confirm := range []string{"23", "21"} {
		confirms = bytes.Replace(confirms, unhex(confirm+"04 80 01"), append(unhex(confirm+"05 80"), value, value), 1)
	}
	r.send(rawPacket{kind: response, options: confirms})
	r.expect(ack)
	r.send(rawPacket{kind: ack})
	time.Sleep(15 * ms)
	return r, Must(wait())
}

func rttEstimateOf(p rawPacket) []byte {
	for _, option := range p.split() {
		if option[0] == 128 {
			return option
		}
	}
	return nil
}

// §3.3: on Data and SyncAck if the feature is on. §3.2.1: microseconds, in the fewest bytes.
func TestRTTEstimateIsSentOnceAgreed(t *testing.T) {
	for value, want := range [][]byte{nil, unhex("80 04 4e20")} {
		synctest.Test(t, func(t *testing.T) {
			r, conn := answerWithRTTEstimate(t, byte(value))
			r.send(rawPacket{kind: sync})
			answer := r.expect(syncAck)
			Must(conn.Write([]byte("x")))
			datagram := <-r.inbox
			for _, p := range []rawPacket{answer, datagram} {
				if got := rttEstimateOf(p); !bytes.Equal(got, want) || string(datagram.data) != "x" {
					t.Errorf("with the feature at %d, %+v has the estimate % x, want % x", value, p, got, want)
				}
			}
		})
	}
}

// feedbackTimes sends a datagram with an estimate every 10 ms, and returns when feedback
// came, in ms. The window counter stands still, so only the receiver's timer causes any.
func (r *rawPeer) feedbackTimes(estimate string, milliseconds int) (times []int) {
	for now := 0; now < milliseconds; now += 10 {
		r.send(rawPacket{kind: data, options: unhex(estimate), data: []byte{1}})
		for time.Sleep(10 * ms); len(r.inbox) > 0; {
			if p := <-r.inbox; p.kind == ack {
				times = append(times, now)
			}
		}
	}
	return times
}

func expectGaps(t *testing.T, times []int, want ...int) {
	t.Helper()
	if len(times) <= len(want) {
		t.Fatalf("feedback came at %v ms, want the gaps %v", times, want)
	}
	for i, gap := range want {
		if got := times[i+1] - times[i]; got < gap-10 || got > gap+10 {
			t.Fatalf("feedback came at %v ms, want the gaps %v", times, want)
		}
	}
}

// §3.3: the receiver's round trip is the one that it is told, here ten times the real one.
func TestTheReceiverGoesByRTTEstimate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, _ := answerWithRTTEstimate(t, 1)
		expectGaps(t, r.feedbackTimes("80 05 030d40", 900), 200, 200, 200, 200)
	})
}

// §3.3: Reset 5, with the first three bytes of the option.
func TestABadRTTEstimateIsAnOptionError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, _ := answerWithRTTEstimate(t, 1)
		r.send(rawPacket{kind: dataAck, options: unhex("80 06 07000000"), data: []byte{1}})
		r.expectReset("05 80 06 07")
	})
}
