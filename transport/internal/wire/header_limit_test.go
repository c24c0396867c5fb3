package wire

import (
	"bytes"
	"testing"
)

func TestOptionsNeverSpillIntoTheData(t *testing.T) {
	// An Ack has 24 bytes before its options, and Data Offset reaches 1020 (RFC 4340 §5.1).
	const space = 1020 - 24
	var long Options
	for range 3 {
		long = long.Add(OptInitCookie, make([]byte, MaxOptionData)...)
	}
	for name, c := range map[string]struct {
		options Options
		kept    int
	}{
		"all fit":                     {make(Options, space), space},
		"too much padding":            {make(Options, 1232), space},
		"the last option is too long": {Options(bytes.Clone(long)).Add(OptInitCookie, make([]byte, 250)...), len(long)},
		"and it is mandatory": {
			Options(bytes.Clone(long)).Add(OptMandatory).Add(OptInitCookie, make([]byte, 250)...), len(long),
		},
	} {
		sent := Packet{Type: Ack, Options: c.options, Data: []byte("data")}
		b := sent.Append(nil)
		var got Packet
		if err := got.Parse(b); err != nil || len(b) != sent.Len() {
			t.Errorf("%s: %d bytes for a length of %d: %v", name, len(b), sent.Len(), err)
		}
		padded := append(bytes.Clone(c.options[:c.kept]), make([]byte, -c.kept&3)...)
		if string(got.Data) != "data" || !bytes.Equal(got.Options, padded) {
			t.Errorf("%s: %d bytes of options and %d of data", name, len(got.Options), len(got.Data))
		}
	}
}
