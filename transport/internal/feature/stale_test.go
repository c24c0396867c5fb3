package feature

import (
	"testing"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// The Change in packet 11 is lost and packet 12 has none, so the Confirm of packet 10's
// comes with an Acknowledgement Number beyond FGSS.
func TestTheConfirmOfAnEarlierValueIsIgnored(t *testing.T) {
	table := NewTable(false)
	table.Announce(AckRatio, 4)
	options(&table, 10)
	table.Announce(AckRatio, 8)
	options(&table, 11)
	cause := deliver(&table, wire.Packet{Type: wire.Ack, Seq: 1, Ack: 12, Options: wire.Options{35, 5, 5, 0, 4}})
	if cause != nil || table.Settled(Local, AckRatio) {
		t.Fatalf("reset %v, settled %v", cause, table.Settled(Local, AckRatio))
	}
	cause = deliver(&table, wire.Packet{Type: wire.Ack, Seq: 2, Ack: 13, Options: wire.Options{35, 5, 5, 0, 8}})
	if got := table.Value(Local, AckRatio); cause != nil || got != 8 {
		t.Errorf("reset %v, value %d", cause, got)
	}
}
