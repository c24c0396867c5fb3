package transport

import "strconv"

// Limit is what keeps a connection from sending faster.
type Limit uint8

const (
	// LimitSource says that the application writes less than is allowed.
	LimitSource Limit = iota
	// LimitStart says that the rate is still growing to meet it.
	LimitStart
	// LimitLoss is lost packets. CCID2 and CCID3 count every loss and ECN mark. CCIDLive
	// counts only heavy loss, and the kind that a policer or a very short queue causes.
	LimitLoss
	// LimitQueue is a queue that stands at the bottleneck, with CCIDLive.
	LimitQueue
	// LimitMarks is ECN marks, with CCIDLive.
	LimitMarks
	// LimitDelay says that CCIDLive is keeping the queue short for an adaptive source.
	LimitDelay
	// LimitReceiver says that the peer's application is not keeping up.
	LimitReceiver
)

// String returns one word, such as "source" or "loss".
func (l Limit) String() string {
	names := [...]string{"source", "start", "loss", "queue", "ecn", "delay", "receiver"}
	if int(l) < len(names) {
		return names[l]
	}
	return strconv.Itoa(int(l))
}
