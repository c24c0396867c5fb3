package simnet

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// A Trace is a capacity that changes in steps, and keeps its last value.
type Trace struct {
	start time.Time
	step  time.Duration
	rates []float64 // bytes a second
}

// NewTrace returns a trace that starts now, and has each of the rates, in bits a second, for one step.
func NewTrace(step time.Duration, rates ...float64) *Trace {
	t := &Trace{start: time.Now(), step: step}
	for _, rate := range rates {
		t.rates = append(t.rates, rate/8)
	}
	return t
}

// ParseTrace reads Mahimahi's format, in which each line is a millisecond at which 1500 bytes may leave.
func ParseTrace(text string) (*Trace, error) {
	const step, leastRate = 20 * time.Millisecond, 1e3
	var rates []float64
	for line := range strings.FieldsSeq(text) {
		ms, err := strconv.ParseUint(line, 10, 24)
		if err != nil {
			return nil, fmt.Errorf("a trace has the time %q", line)
		}
		i := int(time.Duration(ms) * time.Millisecond / step)
		for len(rates) <= i {
			rates = append(rates, leastRate)
		}
		rates[i] += 8 * 1500 / step.Seconds()
	}
	return NewTrace(step, rates...), nil
}

// at returns the rate at a time, and the end of its step.
func (t *Trace) at(now time.Time) (rate float64, until time.Time) {
	i := now.Sub(t.start) / t.step
	return t.rates[min(int(i), len(t.rates)-1)], t.start.Add((i + 1) * t.step)
}

// Bytes returns what can leave between two times.
func (t *Trace) Bytes(from, to time.Time) (sum float64) {
	for from.Before(to) {
		rate, until := t.at(from)
		sum += rate * min(until.Sub(from), to.Sub(from)).Seconds()
		from = until
	}
	return sum
}

// finish returns when size bytes that start to leave at a time have left.
func (t *Trace) finish(from time.Time, size float64) time.Time {
	for {
		rate, until := t.at(from)
		room := rate * until.Sub(from).Seconds()
		if size <= room {
			return from.Add(time.Duration(size / rate * float64(time.Second)))
		}
		size -= room
		from = until
	}
}
