package bitrate

import (
	"sort"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// path works out the queue and the delivery rate from a connection's counters.
type path struct {
	sent     ring.Ring[point]   // bytes sent by each observation
	arrived  ring.Ring[receipt] // bytes known to have left the path, by each new RTT
	received uint64             // packets, to tell when there is news
	payload  uint64

	rtts  [2]time.Duration // the latest
	mean  time.Duration
	least tick.Trough // of the mean

	// In bits a second.
	allowed, delivered, overhead float64
	overloaded                   bool // the path delivers less than it is given
}

type point struct {
	at    time.Time
	bytes float64
}

func (p point) rateSince(q point) float64 {
	return 8 * max(p.bytes-q.bytes, 0) / max(p.at.Sub(q.at), time.Millisecond).Seconds()
}

type receipt struct {
	point
	sent point // the same packets as they left
}

const (
	// rateWindow spans several frames, to even out their bursts.
	rateWindow = 250 * time.Millisecond
	// A route may change, so the least RTT is forgotten after one or two periods.
	basePeriod = 2 * time.Minute
	maxPoints  = 512
)

func (p *path) base() time.Duration { return p.least.Get() }

// queue ignores a single late sample.
func (p *path) queue() time.Duration { return max(min(p.rtts[0], p.rtts[1])-p.base(), 0) }

func (p *path) observe(now time.Time, stats *Observation) {
	p.allowed = stats.AllowedRate
	if n := p.sent.Len(); n > 0 {
		last := p.sent.At(n - 1)
		extra := float64(stats.BytesSent) - last.bytes - (float64(stats.PayloadSent) - float64(p.payload))
		// An average over about a second.
		p.overhead = max((p.overhead+8*extra)/(1+now.Sub(last.at).Seconds()), 0)
	}
	p.payload = stats.PayloadSent
	p.sent.Push(point{now, float64(stats.BytesSent)})
	for p.sent.Len() > maxPoints || now.Sub(p.sent.At(0).at) > 2*stats.LatestRTT+time.Second {
		p.sent.Pop()
	}
	if stats.LatestRTT > 0 && (stats.LatestRTT != p.rtts[0] || stats.PacketsReceived != p.received) {
		p.received = stats.PacketsReceived
		p.sampleRTT(now, stats.LatestRTT)
		lost := float64(stats.Lost) * float64(stats.BytesSent) / float64(max(stats.DatagramsSent, 1))
		left := now.Add(-stats.LatestRTT)
		sent := p.sentBy(left)
		p.sampleRate(receipt{point{now, sent - lost}, point{left, sent}})
	}
}

func (p *path) sampleRTT(now time.Time, rtt time.Duration) {
	if p.mean == 0 {
		p.rtts[0] = rtt
		p.mean = rtt
	}
	// With jitter the least single sample is luck, and would pass for a queue ever after.
	p.mean += (rtt - p.mean) / 6
	p.rtts = [2]time.Duration{rtt, p.rtts[0]}
	p.least.Add(now, basePeriod, p.mean)
}

func (p *path) sampleRate(newest receipt) {
	p.arrived.Push(newest)
	for p.arrived.Len() > maxPoints || p.arrived.Len() > 2 && newest.at.Sub(p.arrived.At(1).at) >= rateWindow {
		p.arrived.Pop()
	}
	if oldest := p.arrived.At(0); newest.at.Sub(oldest.at) >= rateWindow/2 {
		p.delivered = newest.rateSince(oldest.point)
		p.overloaded = p.delivered < 0.9*newest.sent.rateSince(oldest.sent)
	}
}

// sentBy returns the bytes that had been sent at time t.
func (p *path) sentBy(t time.Time) float64 {
	i := sort.Search(p.sent.Len()-1, func(i int) bool { return !p.sent.At(i).at.Before(t) })
	return p.sent.At(i).bytes
}
