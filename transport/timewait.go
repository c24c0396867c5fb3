package transport

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// timeWait is twice the maximum segment lifetime (RFC 4340 §8.3).
const timeWait = 4 * time.Minute

// timeWaits remembers the connections that a Reset ended, so that their old packets
// cannot be taken for a new one. It needs no timer: entries leave when they are in
// the way.
type timeWaits struct {
	byTuple map[tuple]*timeWaitEntry
	byAge   ring.Ring[*timeWaitEntry]
}

type timeWaitEntry struct {
	key      tuple
	until    time.Time
	isr, gsr wire.Seq
}

func (t *timeWaits) add(now time.Time, e timeWaitEntry, limit int) {
	for t.byAge.Len() > 0 && (t.byAge.Len() >= limit || now.After((*t.byAge.At(0)).until)) {
		if old := t.byAge.Pop(); t.byTuple[old.key] == old {
			delete(t.byTuple, old.key)
		}
	}
	if t.byTuple == nil {
		t.byTuple = map[tuple]*timeWaitEntry{}
	}
	e.until = now.Add(timeWait)
	t.byTuple[e.key] = &e
	t.byAge.Push(&e)
}

func (t *timeWaits) find(now time.Time, key tuple) *timeWaitEntry {
	if e := t.byTuple[key]; e != nil && now.Before(e.until) {
		return e
	}
	return nil
}

// blocks reports whether p is left over from a connection in TIMEWAIT. A Request
// from outside its numbers is new, and gets through as it would in TCP: a peer that
// restarts on the same ports need not wait four minutes.
func (t *timeWaits) blocks(now time.Time, key tuple, p *wire.Packet) bool {
	e := t.find(now, key)
	return e != nil && (p.Type != wire.Request || p.Seq.In(e.isr, e.gsr))
}
