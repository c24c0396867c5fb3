package core

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// history remembers the packets that an acknowledgement may still name.
type history struct {
	first   wire.Seq // the number of the oldest
	packets ring.Ring[sentPacket]
}

type sentPacket struct {
	at    time.Time
	stamp ccid.Stamp
}

func (h *history) find(seq wire.Seq) *sentPacket {
	if i := seq.Sub(h.first); i >= 0 && i < int64(h.packets.Len()) {
		return h.packets.At(int(i))
	}
	return nil
}

func (h *history) forgetBefore(seq wire.Seq) {
	for h.first.Before(seq) && h.packets.Len() > 0 {
		h.packets.Pop()
		h.first = h.first.Add(1)
	}
}
