package transport

import "testing"

// FixISS makes every connection's initial sequence number iss, for one test.
func FixISS(t *testing.T, iss uint64) {
	initialSeq = func() uint64 { return iss }
	t.Cleanup(func() { initialSeq = random })
}
