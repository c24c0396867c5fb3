package core

import (
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// oneOfSeveral makes a Flow a subflow of a connection that outlives it.
type oneOfSeveral struct{}

func (oneOfSeveral) AppendOptions(_ time.Time, b wire.Options, _ wire.Type) wire.Options { return b }
func (oneOfSeveral) Receive(time.Time, *wire.Packet) *wire.ResetCause                    { return nil }
func (oneOfSeveral) ConnectionContinues() bool                                           { return true }

func TestOnlyAHostWithoutTheConnectionRefusesDatagrams(t *testing.T) {
	for name, c := range map[string]struct {
		code       wire.ResetCode
		skipped    int64 // packets that the peer numbered before its Reset, and that were lost
		superseded bool
		want       int
	}{
		"a host that has no connection": {code: wire.ResetNoConnection, want: 2},
		"a peer whose Ack was lost":     {code: wire.ResetNoConnection, skipped: 1},
		"a peer that has taken a join":  {code: wire.ResetNoConnection, superseded: true},
		"a peer that aborts":            {code: wire.ResetAborted},
	} {
		s := openClient(t)
		s.cfg.Multipath = oneOfSeveral{}
		for range 3 {
			s.write(100)
		}
		if c.superseded {
			s.Supersede()
		}
		second := s.out[1].Seq
		cause := wire.ResetCause{Code: c.code}
		s.send(wire.Packet{Type: wire.Reset, Seq: s.seq.Add(1 + c.skipped), Ack: second, Reset: cause})
		if !s.Ended() || s.Refused() != c.want {
			t.Errorf("%s: %d datagrams count as refused, want %d", name, s.Refused(), c.want)
		}
	}
}
