package transport_test

import (
	"strings"
	"testing"

	"github.com/dccpmedia/dccpmedia/transport"
)

// The numbers are those of RFC 4340 §5.6, RFC 6773 §7.2, RFC 9897 §7.4 and the CCID 3-Thin draft.
// The text shows that the state machine means the same by each.
func TestResetCodes(t *testing.T) {
	for _, c := range []struct {
		code, number uint8
		text         string
	}{
		{transport.ResetUnspecified, 0, "unspecified"},
		{transport.ResetClosed, 1, "closed"},
		{transport.ResetAborted, 2, "aborted"},
		{transport.ResetNoConnection, 3, "no connection"},
		{transport.ResetPacketError, 4, "packet error"},
		{transport.ResetOptionError, 5, "option error"},
		{transport.ResetMandatoryError, 6, "mandatory"},
		{transport.ResetConnectionRefused, 7, "connection refused"},
		{transport.ResetBadServiceCode, 8, "bad service code"},
		{transport.ResetTooBusy, 9, "too busy"},
		{transport.ResetBadInitCookie, 10, "bad init cookie"},
		{transport.ResetAggressionPenalty, 11, "aggression penalty"},
		{transport.ResetEncapsulatedPortReuse, 12, "encapsulated port reuse"},
		{transport.ResetAbruptMPTermination, 13, "aborted"},
		{transport.ResetThinViolation, 195, "Thin violation"},
	} {
		if err := (&transport.ResetError{Code: c.code}); c.code != c.number || !strings.Contains(err.Error(), c.text) {
			t.Errorf("code %d (%s) has the value %d, and reads %q", c.number, c.text, c.code, err)
		}
	}
}
