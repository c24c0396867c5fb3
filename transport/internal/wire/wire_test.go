package wire

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func unhex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// layouts were written out from the diagrams of RFC 4340 §5.
var layouts = map[string]Packet{
	"0001 0002 05 00 0000 01 00 0a0b0c0d0e0f 52545056": {Type: Request, Seq: 0x0a0b0c0d0e0f,
		Service: 0x52545056},
	"0001 0002 07 00 0000 03 00 000000000005 0000 000000000006 52545056": {Type: Response, Seq: 5, Ack: 6,
		Service: 0x52545056},
	"0001 0002 04 70 0000 05 00 000000000005 ff": {Type: Data, CCVal: 7, Seq: 5,
		Data: []byte{0xff}},
	"0001 0002 03 01 0000 04 abcdef ff": {Type: Data, CsCov: 1, Short: true,
		Seq: 0xabcdef, Data: []byte{0xff}},
	"0001 0002 05 00 0000 06 000005 00 000006 02000000": {Type: Ack, Short: true, Seq: 5, Ack: 6,
		Options: Options{2, 0, 0, 0}},
	"0001 0002 06 00 0000 09 00 000000000005 0000 000000000006 ff": {Type: DataAck, Seq: 5, Ack: 6,
		Data: []byte{0xff}},
	"0001 0002 06 00 0000 0b 00 000000000005 0000 000000000006": {Type: CloseReq, Seq: 5, Ack: 6},
	"0001 0002 06 00 0000 0d 00 000000000005 0000 000000000006": {Type: Close, Seq: 5, Ack: 6},
	"0001 0002 07 00 0000 0f 00 000000000005 0000 000000000006 05200102": {Type: Reset, Seq: 5, Ack: 6,
		Reset: ResetCause{5, [3]byte{32, 1, 2}}},
	"0001 0002 06 00 0000 11 00 000000000005 0000 000000000006": {Type: Sync, Seq: 5, Ack: 6},
	"0001 0002 06 00 0000 13 00 000000000005 0000 000000000006": {Type: SyncAck, Seq: 5, Ack: 6},
}

func TestLayouts(t *testing.T) {
	for text, want := range layouts {
		want.SrcPort, want.DstPort = 1, 2
		b := unhex(t, text)
		if got := want.Append(nil); !bytes.Equal(got, b) || want.Len() != len(b) {
			t.Errorf("%v encodes as %x (Len %d), want %x", &want, got, want.Len(), b)
		}
		want.Options, want.Data = append(Options{}, want.Options...), append([]byte{}, want.Data...)
		var got Packet
		if err := got.Parse(b); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s parses as %+v, %v; want %+v", text, got, err, want)
		}
	}
}

func TestMalformedPackets(t *testing.T) {
	for text, want := range map[string]error{
		"0001 0002 03 00 0000 04 0000":                              ErrTruncated,
		"0001 0002 06 00 0000 17 00 000000000005 0000 000000000006": ErrType,
		"0001 0002 03 00 0000 05 00 000000000005":                   ErrOffset,
		"0001 0002 05 00 0000 05 00 000000000005":                   ErrOffset,
		"0001 0002 04 00 0000 0c 000005 00 000006":                  ErrShortSeq,
		"0001 0002 04 02 0000 05 00 000000000005 ffffff":            ErrCoverage,
	} {
		if err := new(Packet).Parse(unhex(t, text)); !errors.Is(err, want) {
			t.Errorf("%s: %v, want %v", text, err, want)
		}
	}
}

func TestReservedBitsAndChecksumAreIgnored(t *testing.T) {
	var p Packet
	err := p.Parse(unhex(t, "0001 0002 06 00 dead e7 ff 000000000005 ffff 000000000006"))
	if err != nil || p.Type != Ack || p.Seq != 5 || p.Ack != 6 {
		t.Errorf("parsed as %v, %v", &p, err)
	}
}

func TestOptionsStopAtANonsensicalLength(t *testing.T) {
	for _, tail := range []Options{{41}, {41, 0, 2}, {41, 1, 2}, {41, 9, 2}} {
		got := slices.Collect(append(Options{2, 37, 3, 1}, tail...).All())
		if want := []Option{{Type: 2}, {37, []byte{1}}}; !reflect.DeepEqual(got, want) {
			t.Errorf("with %v: %v, want %v", tail, got, want)
		}
	}
}

func TestTimingOptions(t *testing.T) {
	for _, c := range []struct {
		elapsed       time.Duration
		plain, echoed string
	}{
		{0, "2b04 0000", "2a06 01020304"},
		{655350 * time.Microsecond, "2b04 ffff", "2a08 01020304 ffff"},
		{655360 * time.Microsecond, "2b06 00010000", "2a0a 01020304 00010000"},
		{42949672950 * time.Microsecond, "2b06 ffffffff", "2a0a 01020304 ffffffff"},
	} {
		b := Options{}.AddElapsed(c.elapsed+9*time.Microsecond).AddEcho(0x01020304, c.elapsed)
		if want := unhex(t, c.plain+c.echoed); !bytes.Equal(b, want) {
			t.Errorf("%v: %x, want %x", c.elapsed, b, want)
		}
		options := slices.Collect(b.All())
		elapsed, _ := options[0].Elapsed()
		stamp, echoed, _ := options[1].Echo()
		if elapsed != c.elapsed || echoed != c.elapsed || stamp != 0x01020304 {
			t.Errorf("%v reads back as %v, and as %v with stamp %x", c.elapsed, elapsed, echoed, stamp)
		}
	}
}

func TestSeqArithmetic(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		edge := rapid.SampledFrom([]Seq{0, 1 << 24, 1 << 47, 0x123456000000}).Draw(t, "edge")
		s := edge.Add(rapid.Int64Range(-1<<24, 1<<24).Draw(t, "offset"))
		n := rapid.Int64Range(-1<<23, 1<<23-1).Draw(t, "distance")
		u := s.Add(n)
		if u > MaxSeq || u.Sub(s) != n || u.After(s) != (n > 0) || u.Before(s) != (n < 0) {
			t.Fatalf("%d + %d = %d, at a distance of %d", s, n, u, u.Sub(s))
		}
		if got := (u & 0xffffff).Extend(s); got != u {
			t.Fatalf("%x extends from %x to %x", u, s, got)
		}
		if want := n >= -100 && n <= 1000; u.In(s.Add(-100), s.Add(1000)) != want {
			t.Fatalf("In at distance %d is %v", n, !want)
		}
	})
}

func FuzzPacket(f *testing.F) {
	for text := range layouts {
		f.Add(unhex(f, text))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		var p, again Packet
		if p.Parse(b) != nil {
			return
		}
		if err := again.Parse(p.Append(nil)); err != nil || !reflect.DeepEqual(p, again) ||
			p.String() != again.String() {
			t.Fatalf("%v came back as %v, %v", &p, &again, err)
		}
	})
}
