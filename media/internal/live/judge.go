// Package live decides when the frames of an input enter a session. It holds no goroutine, lock or clock.
//
// A [Schedule] (schedule.go) takes frames as they arrive and gives them out as they are due. judge.go tells a live
// source from one that must be paced, and jumps.go closes the jumps in a source's timestamps.
package live

import "time"

const (
	// leastEvidence is how long a source must keep pace with the clock before it counts as live.
	leastEvidence = time.Second
	// A source keeps pace while its lead stays within paceTolerance, plus maxDrift of the time that has passed.
	paceTolerance = 60 * time.Millisecond
	maxDrift      = 0.03
	// A live source may give its frames in lumps, as fragmented MP4 does. Longer ones than maxLump are segments
	// that were stored. Frames that arrive within leastGap are of one lump.
	maxLump  = 2500 * time.Millisecond
	leastGap = 10 * time.Millisecond

	// A source that gets maxSurplus ahead of the clock is not live after all. It may first make up for a stall of
	// up to maxDeficit.
	maxSurplus = 300 * time.Millisecond
	maxDeficit = 10 * time.Second
)

// A judge tells whether a source is live: whether its timestamps, when it is read freely, advance as the clock does.
// The lead is how far they have got ahead of the clock since the first frame, or since the source was last live.
type judge struct {
	isLive bool
	// lump is the time between the lumps of a live source.
	lump time.Duration

	lastAt  time.Time
	highest time.Duration // of the DTS
	lead    time.Duration
	run     run
}

// A run is a time in which the lead has kept returning to one value, and has not passed it. A live source has that
// lead at the end of each lump.
type run struct {
	began    time.Time
	lead     time.Duration
	returns  int
	returnAt time.Time // of the latest
}

func share(d time.Duration, factor float64) time.Duration { return time.Duration(float64(d) * factor) }

// observe takes the next frame.
func (j *judge) observe(arrived time.Time, dts time.Duration) {
	if j.lastAt.IsZero() {
		j.lastAt = arrived
		j.highest = dts
		j.restartRun()
		return
	}
	elapsed := max(arrived.Sub(j.lastAt), 0)
	progress := min(max(dts-j.highest, 0), elapsed+time.Second) // more is a jump or a gap, and says nothing of pace
	j.lastAt = j.lastAt.Add(elapsed)
	j.highest = max(j.highest, dts)
	if j.isLive {
		j.watchSurplus(progress - share(elapsed, 1+maxDrift))
		return
	}
	j.lead += progress - elapsed
	j.followRun()
}

func (j *judge) watchSurplus(gain time.Duration) {
	j.lead = max(j.lead+gain, -maxDeficit)
	if j.lead > maxSurplus {
		j.isLive = false
		j.restartRun()
	}
}

func (j *judge) followRun() {
	r := &j.run
	length, gap := j.lastAt.Sub(r.began), j.lastAt.Sub(r.returnAt)
	tolerance := paceTolerance + share(length, maxDrift)
	switch {
	case j.lead > r.lead+tolerance || gap > maxLump:
		j.restartRun()
	case j.lead >= r.lead-tolerance && gap >= leastGap:
		r.returns++
		r.returnAt = j.lastAt
		// A source that has been far ahead may be a fast one that is busy for a moment, so it needs more evidence.
		if r.returns >= 2 && length >= max(leastEvidence, j.lead/2) {
			j.isLive = true
			j.lump = length / time.Duration(r.returns)
			j.lead = 0
		}
	}
}

// seemsLive reports whether a source that is not yet known to be live has kept pace from its start, for a moment.
func (j *judge) seemsLive() bool {
	const leastReturns = 3
	return j.run.returns >= leastReturns && j.lead <= maxSurplus
}

func (j *judge) restartRun() { j.run = run{began: j.lastAt, lead: j.lead, returnAt: j.lastAt} }
