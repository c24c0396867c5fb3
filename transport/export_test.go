package transport

import "testing"

// CCIDs returns every CCID in the table.
func CCIDs() (all []CCID) {
	for _, row := range ccidTable {
		all = append(all, row.ccid)
	}
	return all
}

// FixISS makes every connection's initial sequence number iss, for one test.
func FixISS(t *testing.T, iss uint64) {
	initialSeq = func() uint64 { return iss }
	t.Cleanup(func() { initialSeq = random })
}
