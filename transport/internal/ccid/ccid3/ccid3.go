// Package ccid3 is TCP-Friendly Rate Control for DCCP: RFC 4342, with the
// algorithm of RFC 5348 and the RTT Estimate option of RFC 6323.
//
// The receiver (receiver.go) turns arrivals into loss intervals (losses.go), measures
// the receive rate over its idea of the round trip (meter.go, receiver_rtt.go), and
// reports both. The sender (sender.go) reads those reports and paces packets at the
// allowed rate, which rate.go works out. flight.go pauses it if the reports stop.
// Both halves use the Loss Intervals option (intervals.go) and the throughput
// equation (equation.go).
//
// Variables have the names of RFC 5348, to which a bare section number refers.
package ccid3

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// Profile is CCID 3.
var Profile = ccid.Profile{ID: 3, NewSender: newSender, NewReceiver: newReceiver}

const (
	optRTTEstimate   wire.OptionType = 128
	optLossEventRate wire.OptionType = 192
	optLossIntervals wire.OptionType = 193
	optReceiveRate   wire.OptionType = 194

	featSendRTTEstimate   feature.ID = 128
	featSendLossEventRate feature.ID = 192

	noLoss      = 1<<32 - 1 // Loss Event Rate before the first loss
	rttTooLarge = 1<<24 - 1 // RTT Estimate that is not a number
)

const (
	// rttFloor is the least round-trip time that TFRC computes with. A LAN's is
	// far below the resolution of timers: pacing to it would allow less than a
	// packet per wake-up, and feedback would follow every packet. A quarter of
	// the floor, one step of the window counter, is one timer tick.
	rttFloor = 4 * time.Millisecond

	// noFeedbackFloor is the least nofeedback timeout, so that neither the gap
	// between two video frames nor a scheduling delay halves the rate.
	noFeedbackFloor = 200 * time.Millisecond

	// receiveMemoryFloor is the least time that a receive rate counts for. Two of a
	// LAN's round trips fit within one scheduling delay, in which nothing arrives.
	receiveMemoryFloor = 50 * time.Millisecond

	// defaultRTT stands in until there is a sample (RFC 6323 §3.4).
	defaultRTT = 500 * time.Millisecond

	// tMBI is the longest interval between packets (RFC 5348 §4.3).
	tMBI = 64 * time.Second
)

// negotiate asks for what a half-connection needs. Both of its ends ask, since
// a Linux client leaves these features to the server. Nothing is Mandatory:
// each has a fallback.
func negotiate(t *feature.Table, sender feature.Location) {
	// Without NDP Count, a lost Ack of the other direction looks like lost data.
	t.Ask(sender, feature.SendNDPCount, feature.PreferOn, false)
	t.Ask(sender, featSendRTTEstimate, feature.PreferOn, false)
	t.Ask(sender.Other(), featSendLossEventRate, feature.PreferOn, false)
	// TFRC does not need Ack Vectors, but the application may.
	t.Ask(sender.Other(), feature.SendAckVector, feature.PreferOn, false)
}

// smooth is the filter of RFC 5348 §4.3 and §4.5, with q = 0.9.
func smooth[T time.Duration | float64](mean, sample T) T {
	if mean == 0 {
		return sample
	}
	return mean + (sample-mean)/10
}

// charge is the size that a datagram counts for. Were an empty one free, there
// would be no limit on them.
func charge(size int) int { return max(size, 1) }

// counterGap is the distance from one window counter value up to another.
func counterGap(from, to uint8) uint8 { return (to - from) & 0xf }
