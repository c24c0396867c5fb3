package send

import (
	"sync"
	"weak"

	"github.com/dccpmedia/dccpmedia/internal/codec"
)

// A Shared lets the senders of many streams hold the same payloads for one frame. A relay's memory then does not grow
// with each viewer that is behind. It is safe for concurrent use.
type Shared struct {
	// Number counts the track's frames. It takes the place of each stream's own count, where payloads carry one.
	Number uint32

	mu sync.Mutex
	// first is weak, since a relay keeps its frames for much longer than the senders need their payloads.
	first weak.Pointer[sharedPayloads]
}

// sharedPayloads never change once they are made.
type sharedPayloads struct {
	codec.Payloads
	description codec.SDP
	maxPayload  int
}

// Cut is the function Cut. Every call must have the same data, and description must be that of the format. Those who
// agree with the first caller on that and on maxPayload share its payloads.
func (s *Shared) Cut(format codec.Format, description codec.SDP, data []byte, maxPayload int) (Frame, error) {
	if codec.IsMultiplex(format) {
		return Cut(format, data, maxPayload) // each sender thins its payloads in its own way
	}
	codec.NumberNext(format, s.Number)
	payloads, err := s.payloads(format, description, data, maxPayload)
	if err != nil {
		return Frame{}, err
	}
	if payloads.description != description || payloads.maxPayload != maxPayload {
		return Cut(format, data, maxPayload)
	}
	e := newEntry(0)
	e.shared = payloads
	e.payloads = payloads.List
	return frameOf(e, format, data), nil
}

// payloads returns those of the first caller.
func (s *Shared) payloads(format codec.Format, description codec.SDP, data []byte, maxPayload int) (
	*sharedPayloads, error,
) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if first := s.first.Value(); first != nil {
		return first, nil
	}
	made := &sharedPayloads{description: description, maxPayload: maxPayload}
	made.Reset(codec.RoomFor(len(data)))
	if err := format.Packetize(&made.Payloads, data, maxPayload); err != nil {
		return nil, err
	}
	s.first = weak.Make(made)
	return made, nil
}
