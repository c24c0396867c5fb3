package dtlswrap

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// FragmentRecord returns a record with a part of a handshake message (RFC 6347 §4.2.2).
// It is exported for the tests outside the package.
func FragmentRecord(number int, kind byte, length, seq, offset int, part []byte) []byte {
	r := binary.BigEndian.AppendUint64([]byte{22, 254, 253}, uint64(number))
	r = binary.BigEndian.AppendUint16(r, uint16(12+len(part)))
	r = appendUint24(append(r, kind), length)
	r = binary.BigEndian.AppendUint16(r, uint16(seq))
	return append(appendUint24(appendUint24(r, offset), len(part)), part...)
}

// reaching returns the records that pion/dtls would read after these datagrams.
func reaching(datagrams [][]byte) (records []record) {
	c := newHandshakeConn()
	for _, d := range datagrams {
		c.receive(d)
	}
	c.fail(io.EOF)
	for {
		buf := make([]byte, 8192) // as in pion/dtls
		n, err := c.Read(buf)
		if err != nil {
			return records
		}
		for r, rest := cutRecord(buf[:n]); r != nil; r, rest = cutRecord(rest) {
			records = append(records, r)
		}
	}
}

// The work of pion/dtls grows with the cube of the fragments that it holds, and it
// parses its flight again for each datagram.
func TestPionSeesFewFragmentsWhateverArrives(t *testing.T) {
	one, whole := []byte{7}, make([]byte, 50)
	protected := func(n, size int) []byte {
		r := FragmentRecord(n, 20, 12, 5, 0, make([]byte, size))
		r[4] = 1 // the epoch
		return r
	}
	for name, c := range map[string]struct {
		datagram func(n int) []byte
		most     int
	}{
		"bytes of an unfinished message": {func(n int) []byte { return FragmentRecord(n, 1, 3000, 0, n, one) }, 0},
		"bytes of a whole message":       {func(n int) []byte { return FragmentRecord(n, 1, 2000, 0, n, one) }, 1},
		"empty fragments":                {func(n int) []byte { return FragmentRecord(n, 1, 3000, 0, n, nil) }, 0},
		"fragments past the end":         {func(n int) []byte { return FragmentRecord(n, 1, 1, 0, 1+n, one) }, 0},
		"lengths that disagree":          {func(n int) []byte { return FragmentRecord(n, 1, 2+n, 0, n, one) }, 0},
		"the longest message":            {func(n int) []byte { return FragmentRecord(n, 1, 1<<24-1, 0, n, one) }, 0},
		"ever new messages":              {func(n int) []byte { return FragmentRecord(n, 11, 50, n, 0, whole) }, 16},
		"copies of a certificate":        {func(n int) []byte { return FragmentRecord(n, 11, 50, 1, 0, whole) }, 1},
		"copies of a ClientHello":        {func(n int) []byte { return FragmentRecord(n, 1, 50, 0, 0, whole) }, 129},
		"copies of a Finished":           {func(n int) []byte { return protected(n, 36) }, 128},
		"protected records with more":    {func(n int) []byte { return protected(n, 37) }, 0},
	} {
		var datagrams [][]byte
		for n := range 2000 {
			datagrams = append(datagrams, c.datagram(n))
		}
		if got := len(reaching(datagrams)); got != c.most {
			t.Errorf("%s: %d records reach pion/dtls, want %d", name, got, c.most)
		}
	}
}

func TestOneRecordMayHoldManyFragments(t *testing.T) {
	message := bytes.Repeat([]byte("abc"), 100)
	packed := FragmentRecord(0, 11, 300, 1, 0, nil)[:recordHeaderLen]
	for i := range message {
		packed = append(packed, FragmentRecord(0, 11, 300, 1, i, message[i:i+1])[recordHeaderLen:]...)
	}
	binary.BigEndian.PutUint16(packed[11:], uint16(len(packed)-recordHeaderLen))
	got := reaching([][]byte{packed})
	if len(got) != 1 || !bytes.Equal(got[0], FragmentRecord(0, 11, 300, 1, 0, message)) {
		t.Errorf("pion/dtls gets %x", got)
	}
}

// RFC 6347 §4.2.3 lets fragments overlap and come in any order.
func TestAHandshakeMayComeInAnyFragments(t *testing.T) {
	for _, c := range []struct{ size, step, certificates int }{{1, 1, 1}, {30, 17, 1}, {700, 700, 70}} {
		cfg := quiet(c.size == 30)
		cfg.Certificate.Certificate = slices.Repeat(cfg.Certificate.Certificate, c.certificates)
		synctest.Test(t, func(t *testing.T) {
			verify := Must(verifier([]Fingerprint{FingerprintOf(cfg.Certificate)}))
			ctx, cancel := context.WithTimeout(t.Context(), tick/2)
			defer cancel()
			ends := [2]*handshake{start(ctx, cfg, client, verify), start(ctx, cfg, server, verify)}
			var wires [2]chan []byte
			for i, h := range ends {
				wires[i] = make(chan []byte, 100)
				h.connect(func(b []byte) { wires[i] <- bytes.Clone(b) }, nil, time.Second, false)
			}
			for turn := range 4 {
				for synctest.Wait(); len(wires[turn%2]) > 0; {
					for r, rest := cutRecord(<-wires[turn%2]); r != nil; r, rest = cutRecord(rest) {
						for _, piece := range slices.Backward(cutUp(r, c.size, c.step)) {
							ends[1-turn%2].receive(piece)
						}
					}
				}
			}
			for _, h := range ends {
				if <-h.done; h.failure != nil {
					t.Errorf("in fragments of %d bytes: %v", c.size, h.failure)
				}
			}
		})
	}
}

// cutUp returns a record in fragments of size bytes, of which one begins every step bytes.
func cutUp(r record, size, step int) (pieces [][]byte) {
	if r.fragmentID() == (fragmentID{}) || len(r) == 25 {
		return [][]byte{r}
	}
	length, offset := int(binary.BigEndian.Uint16(r[15:])), int(binary.BigEndian.Uint16(r[20:]))
	for at, body := 0, r[25:]; at < len(body); at += step {
		part := body[at:min(at+size, len(body))]
		pieces = append(pieces, FragmentRecord(at, r[13], length, int(r[18]), offset+at, part))
	}
	return pieces
}

func TestAHandshakeTakesBoundedMemory(t *testing.T) {
	t.Run("received bytes", func(t *testing.T) {
		c, copied := newHandshakeConn(), FragmentRecord(0, 11, 999, 1, 0, make([]byte, 999)) // of 1 KiB
		for range 256 {
			c.receive(copied)
		}
		Check(t, c.err)
		c.receive(copied)
		if !errors.Is(c.err, errFlood) {
			t.Errorf("after 257 KiB: %v", c.err)
		}
	})
	t.Run("claimed lengths", func(t *testing.T) {
		c := newHandshakeConn()
		c.receive(FragmentRecord(0, 11, 64<<10, 1, 0, nil))
		c.receive(FragmentRecord(1, 11, 64<<10, 2, 0, nil))
		Check(t, c.err)
		c.receive(FragmentRecord(2, 11, 1, 3, 0, nil))
		if !errors.Is(c.err, errFlood) {
			t.Errorf("after claims of over 128 KiB: %v", c.err)
		}
	})
	t.Run("early media", func(t *testing.T) {
		c := newHandshakeConn()
		for seq := range 2000 {
			c.receive(numbered(make([]byte, 1000), 1, seq))
		}
		if kept := len(slices.Concat(c.early...)); kept > 1<<20 || kept < 1<<19 {
			t.Errorf("%d bytes are kept", kept)
		}
	})
}
