package transfer

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec/tspacket"
)

// Every frame of MPEG-TS that is passed through counts as a keyframe, wherever in the video it is. So a
// recording looks inside for the places where it can be cut or resumed.

// randomAccessPatience is how long it looks, since a stream may have no video or mark no keyframes.
const randomAccessPatience = 15 * time.Second

// randomAccessIn returns the offset of the first packet at which video can start.
func randomAccessIn(packets []byte) (offset int, ok bool) {
	for at := 0; at+tspacket.Len <= len(packets); at += tspacket.Len {
		if p := tspacket.Packet(packets[at:][:tspacket.Len]); p.StartsVideo() && p.IsRandomAccess() {
			return at, true
		}
	}
	return 0, false
}

// A multiplexEntrance holds back a later session's packets until its video can start. A decoder that has
// the pictures from before the break would build wrong ones on them.
type multiplexEntrance struct {
	hasKeyframes bool      // the stream has shown one, so another is worth waiting for
	shutUntil    time.Time // zero while it is open
}

func (e *multiplexEntrance) shut(now time.Time) {
	if e.hasKeyframes {
		e.shutUntil = now.Add(randomAccessPatience)
	}
}

// admit returns the packets that may pass.
func (e *multiplexEntrance) admit(now time.Time, packets []byte) []byte {
	at, canStart := randomAccessIn(packets)
	e.hasKeyframes = e.hasKeyframes || canStart
	if !now.Before(e.shutUntil) {
		return packets
	}
	if !canStart {
		return nil
	}
	e.shutUntil = time.Time{}
	return packets[at:]
}
