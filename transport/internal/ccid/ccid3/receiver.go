package ccid3

import (
	"math"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// receiver is the data receiver of RFC 5348 §6.
type receiver struct {
	losses lossHistory
	meter  meter
	rtt    receiverRTT

	unreported   int       // bytes of data since the last feedback
	urgent       bool      // feedback must not wait for the timer
	lastFeedback time.Time // zero before the first
	counter      uint8     // CCVal of the newest data packet
	lastCounter  uint8     // its value at the last feedback
	peak         float64   // the most packets reported for one round trip
}

func newReceiver(t *feature.Table) ccid.Receiver {
	negotiate(t, feature.Remote)
	return &receiver{}
}

func (r *receiver) Start(_ time.Time, rtt time.Duration) { r.rtt.mean = rtt }

func (r *receiver) Option(_ wire.Type, o wire.Option) (bool, *wire.ResetCause) {
	if o.Type != optRTTEstimate {
		return false, nil
	}
	micros, ok := o.Uint(1, 3)
	if !ok { // RFC 6323 §3.3 reports the option's first three bytes
		cause := wire.ResetCause{Code: wire.ResetOptionError, Data: [3]byte{byte(o.Type), byte(2 + len(o.Data))}}
		copy(cause.Data[2:], o.Data)
		return false, &cause
	}
	r.rtt.takeEstimate(micros)
	return true, nil
}

func (r *receiver) Received(now time.Time, a ccid.Arrival) {
	events := r.losses.events
	r.losses.add(a)
	if a.Type.IsData() {
		if a.Seq == r.losses.greatest {
			r.rtt.observe(now, a.CCVal)
			r.counter = a.CCVal
		}
		r.meter.add(now, charge(a.Size), r.rtt.get())
		r.unreported += charge(a.Size)
		// RFC 5348 §6.3 and RFC 4342 §10.3.
		r.urgent = r.urgent || r.lastFeedback.IsZero() || counterGap(r.lastCounter, r.counter) >= 4
		// On a fast LAN, more than minFlight can be sent within rttFloor. The sender would
		// pause for want of feedback, so it gets some early.
		r.urgent = r.urgent || r.unreported > minFlight/4 && now.Sub(r.lastFeedback) < 2*rttFloor
	}
	if r.losses.events > events {
		r.urgent = true
		if events == 0 {
			r.seedHistory()
		}
	}
}

// seedHistory replaces the length of the first loss interval, which slow start
// makes meaningless, with one that yields the best rate seen (RFC 5348 §6.3.1).
func (r *receiver) seedHistory() {
	_, packets := r.meter.window(r.rtt.get())
	first := &r.losses.items[r.losses.n-1]
	if first.data == 0 {
		first.data = intervalFor(0.5)
	} else {
		first.data = intervalFor(max(r.peak, packets, 0.5))
	}
}

// Deadline is the feedback timer, which RFC 4342 makes optional. Without it the
// end of a burst would go unreported until the next one.
func (r *receiver) Deadline() time.Time {
	if r.unreported == 0 {
		return time.Time{}
	}
	return r.lastFeedback.Add(r.rtt.get())
}

func (r *receiver) FeedbackDue(now time.Time) bool {
	return r.urgent || r.unreported > 0 && !now.Before(r.Deadline())
}

func (r *receiver) AppendFeedback(now time.Time, b wire.Options) wire.Options {
	var rate ccid.Rate // zero the first time (RFC 5348 §6.3)
	if !r.lastFeedback.IsZero() {
		bytes, packets := r.meter.window(r.rtt.get())
		rate = ccid.Over(bytes, r.rtt.get())
		r.peak = max(r.peak, packets)
	}
	inverse := float64(noLoss)
	if p := lossEventRate(r.losses.all()); p > 0 {
		inverse = min(math.Ceil(1/p), noLoss-1)
	}
	r.unreported = 0
	r.urgent = false
	r.lastFeedback = now
	r.lastCounter = r.counter

	b = b.AddUint(optReceiveRate, uint64(min(rate, math.MaxUint32)), 4)
	b = b.AddUint(optLossEventRate, uint64(inverse), 4)
	return r.losses.appendOption(b, r.losses.skip())
}
