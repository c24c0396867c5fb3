package send

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// keyframeNeed collects the reasons to ask the encoder for a keyframe.
type keyframeNeed struct {
	pending    bool      // a request waits for the driver
	remindedAt time.Time // when the sender last asked for its own sake; zero once a keyframe has come
	lastFIR    firCommand
}

// firCommand identifies a Full Intra Request. A repeat of one has the same number (RFC 5104 §4.3.1.1).
type firCommand struct {
	heard  bool
	from   uint32
	number uint8
}

// remind is called for each frame that is shed for want of a keyframe. It asks again now and then, since an
// encoder may miss a request.
func (k *keyframeNeed) remind(now time.Time) {
	if k.remindedAt.IsZero() || now.Sub(k.remindedAt) >= rtpwire.KeyframeInterval {
		k.pending = true
		k.remindedAt = now
	}
}

func (k *keyframeNeed) met() { k.remindedAt = time.Time{} }

// HandlePLI takes a Picture Loss Indication (RFC 4585 §6.3.1).
func (s *Sender) HandlePLI() { s.keyframeNeed.pending = true }

// HandleFIR takes this stream's entry of a Full Intra Request.
func (s *Sender) HandleFIR(from uint32, number uint8) {
	command := firCommand{heard: true, from: from, number: number}
	if command != s.keyframeNeed.lastFIR {
		s.keyframeNeed.lastFIR = command
		s.keyframeNeed.pending = true
	}
}

// TakeKeyframeRequest reports whether the encoder should be asked for a keyframe, once for each time.
func (s *Sender) TakeKeyframeRequest() bool {
	pending := s.keyframeNeed.pending
	s.keyframeNeed.pending = false
	return pending
}
