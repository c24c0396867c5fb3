package dtlswrap

import "fmt"

const (
	// maxActiveSources is how many SSRCs of one direction have replay windows. It is twice
	// what rtpdccp uses at a time: 256 streams, each with a second SSRC for repairs.
	maxActiveSources = 1024

	// maxSSRCs is how many SSRCs one key may ever protect. None can be wholly forgotten
	// while the key lives, since its packets could then be replayed and its nonces reused.
	maxSSRCs = 200_000
)

var errTooManySSRCs = fmt.Errorf("the SRTP key has protected %d SSRCs, its limit: a further one needs a new connection",
	maxSSRCs)

// source is the state of one SSRC in one direction.
type source struct {
	ssrc      uint32
	rtp, rtcp window // the indexes that have been sealed, or opened

	// Only a sender sets these two.
	timestamp uint32 // of the packet with the newest index
	runStart  uint64 // the first index, or the first after the latest gap of half a rollover

	active bool // it is in the table, and not a copy from find
	inUse  bool // it has had a further packet since the table last looked for an idle source
}

// retiredSource is all that is kept of an idle source: where its used indexes end.
// Fields of 32 bits leave no padding in the map.
type retiredSource struct {
	rtpEndHigh, rtpEndLow uint32
	rtcpEnd               uint32
	timestamp             uint32
}

func (s *source) retire() retiredSource {
	end := s.rtp.end()
	return retiredSource{
		rtpEndHigh: uint32(end >> 32),
		rtpEndLow:  uint32(end),
		rtcpEnd:    uint32(s.rtcp.end()),
		timestamp:  s.timestamp,
	}
}

// revive makes a source active again. Its replay windows were not kept, so every index up to the newest
// counts as used, and only late packets are lost.
func (r retiredSource) revive(ssrc uint32) source {
	return source{
		ssrc:      ssrc,
		rtp:       usedUpTo(uint64(r.rtpEndHigh)<<32 | uint64(r.rtpEndLow)),
		rtcp:      usedUpTo(uint64(r.rtcpEnd)),
		timestamp: r.timestamp,
	}
}

// sourceTable holds the SSRCs of one direction in bounded memory. Its zero value is empty.
type sourceTable struct {
	active  map[uint32]*source
	retired map[uint32]retiredSource

	// The search for an idle source goes round the active ones, from where it last stopped.
	circle []*source
	next   int

	candidate source // what find last returned for an SSRC that is not active
}

// find returns the state of an SSRC, and stores nothing, since the packet may be forged.
// Pass the result to keep before changing it.
func (t *sourceTable) find(ssrc uint32) (*source, error) {
	if s := t.active[ssrc]; s != nil {
		return s, nil
	}
	retired, known := t.retired[ssrc]
	if !known && len(t.active)+len(t.retired) >= maxSSRCs {
		return nil, errTooManySSRCs
	}
	t.candidate = retired.revive(ssrc)
	return &t.candidate, nil
}

// keep makes the latest result of find active, and returns the table's own copy.
func (t *sourceTable) keep(s *source) *source {
	if s.active {
		s.inUse = true
		return s
	}
	if t.active == nil {
		t.active = map[uint32]*source{}
		t.retired = map[uint32]retiredSource{}
	}
	delete(t.retired, s.ssrc)
	kept := t.makeRoom()
	*kept = *s
	kept.active = true
	t.active[s.ssrc] = kept
	return kept
}

// makeRoom returns a free place for a source. If there is none, it retires an idle source.
func (t *sourceTable) makeRoom() *source {
	if len(t.circle) < maxActiveSources {
		s := new(source)
		t.circle = append(t.circle, s)
		return s
	}
	for {
		s := t.circle[t.next]
		t.next = (t.next + 1) % len(t.circle)
		if !s.inUse {
			delete(t.active, s.ssrc)
			t.retired[s.ssrc] = s.retire()
			return s
		}
		s.inUse = false
	}
}
