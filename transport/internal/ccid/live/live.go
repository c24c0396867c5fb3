// Package live is the experimental CCID 248, for live media on links that lose packets at random.
// It is Cubic, except that a loss counts as congestion only when something else shows that the
// path is full. docs/design/live-ccid.md gives the rules, the wire format and the evaluation.
//
// The receiver (receiver.go) only reports when each packet arrived (arrivals.go). The sender
// (sender.go) keeps a record of each packet until its fate is known (flight.go), and then shows it
// to these parts, in the order that the packets were sent:
//
//	delay.go   works out the queueing delay, and whether a queue stands
//	judge.go   tells congestion from random loss
//	start.go   opens the window quickly at first, and takes that back if it was too much
//	cubic.go   keeps the congestion window
//	ceiling.go holds the rate down where there is no queue to see
//	yield.go   keeps the queue short, for a source that can lower its bitrate
//
// pacer.go spreads the window over the round trip, in short trains.
package live

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
)

// Profile is CCID 248. It is for links that lose packets, where RFC 4340 §8.1.1's second between the first Requests
// would often cost the start of a feed.
var Profile = ccid.Profile{
	ID:              248,
	OptIn:           true,
	RequestInterval: 350 * time.Millisecond,
	NewSender:       newSender,
	NewReceiver:     newReceiver,
}

// size is a number of bytes on the wire. Windows are counted in these and not in packets, since
// audio and the ends of frames make many packets small.
type size float64

const (
	// headers is about what IP, UDP and DCCP add to a datagram.
	headers size = 48
	// segment is the unit in which windows grow: a full packet, as a competing TCP has it.
	segment size = 1500

	initialWindow      = 10 * segment // RFC 6928
	minWindow          = 4 * segment
	maxWindow     size = 128 << 20
)

// per returns the rate of sending s in each d. Inside this package, a Rate includes the headers.
func (s size) per(d time.Duration) ccid.Rate { return ccid.Over(float64(s), d) }

// sentIn returns what leaves in d at a rate.
func sentIn(d time.Duration, rate ccid.Rate) size { return size(float64(rate) * d.Seconds()) }
