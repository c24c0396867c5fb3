package dtlswrap

import (
	"fmt"
	"iter"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// An SRTP packet's nonce comes from its index, of which only the low 16 bits travel, as
// the sequence number. Each end works out the rest, the rollover count (RFC 3711 §3.3.1).

// rollover is the distance between two indexes that share a sequence number.
const rollover = 1 << 16

// recentTicks is how far a timestamp may lie behind the newest and still be taken for an
// earlier one, not for one that has run far ahead. It is 25 minutes of video.
const recentTicks = 1 << 27

// nearestIndex is the estimate of RFC 3711 §3.3.1: of the indexes with this sequence
// number, the one closest to the newest.
func (s *source) nearestIndex(seq uint16) uint64 {
	step := int16(seq - uint16(s.rtp.newest))
	index := int64(s.rtp.newest) + int64(step)
	if index < 0 {
		index += rollover
	}
	return uint64(index)
}

// indexToSeal returns an index that has never been sealed, or refuses a repeated packet.
//
// A number that seems to lie behind the newest is either a repeat, or has run so far ahead
// that it belongs to the next rollover. Only the timestamp can tell which. Either answer
// is safe, because all of the next rollover's indexes are unused.
func (s *source) indexToSeal(seq uint16, timestamp uint32) (uint64, error) {
	index := s.nearestIndex(seq)
	if !s.rtp.has(index) {
		return index, nil
	}
	behind := s.rtp.newest - index
	isEarlier := timestamp != s.timestamp && s.timestamp-timestamp <= recentTicks
	var isRepeat bool
	if behind < replayWindow {
		// The number is known to be used, so this is a repeat unless the timestamp shows a gap: at least
		// one tick for each number that would have been skipped.
		isRepeat = isEarlier || uint64(timestamp-s.timestamp) < rollover-behind
	} else {
		isRepeat = isEarlier && index >= s.runStart
	}
	if isRepeat {
		return 0, fmt.Errorf("SSRC %d has already used the sequence number %d, and %w",
			s.ssrc, seq, rtpwire.ErrRepeatedSequenceNumber)
	}
	return index + rollover, nil
}

// markSealed records the use of an index from indexToSeal.
func (s *source) markSealed(index uint64, timestamp uint32) {
	if s.rtp.end() == 0 || index >= s.rtp.newest+rollover/2 {
		s.runStart = index
	}
	if index >= s.rtp.newest {
		s.timestamp = timestamp
	}
	s.rtp.add(index)
}

// nearRollovers is how many counts are tried for every packet, from the estimate upwards.
const nearRollovers = 8

// sweeps are the widths of the ranges that are searched beyond the near counts. A packet
// tries one count in each, so a range is covered by as many packets as it is wide.
var sweeps = [...]uint64{32, 256, 4096, 65536}

// indexesToTry yields the unused indexes that an arriving packet may have, likeliest first.
//
// The estimate is too low once 2^15 packets in a row are missing, or all those before a
// stream's first rollover. Only the right index authenticates, so higher ones are tried.
// The sequence number picks the place in each sweep. The search thus has no state that a
// forged packet could disturb, and costs at most twelve tries.
func (s *source) indexesToTry(seq uint16) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		estimate := s.nearestIndex(seq)
		for try := range nearRollovers + len(sweeps) {
			ahead := uint64(try)
			if try >= nearRollovers {
				ahead = nearRollovers + uint64(seq)%sweeps[try-nearRollovers]
			}
			index := estimate + ahead*rollover
			if !s.rtp.has(index) && !yield(index) {
				return
			}
		}
	}
}
