package report

import "time"

// leastRTT is the shortest round trip so far: that of the path without a queue. It is zero before the first.
type leastRTT struct{ rtt time.Duration }

func (l *leastRTT) observe(rtt time.Duration) {
	if l.rtt == 0 || rtt < l.rtt {
		l.rtt = rtt
	}
}
