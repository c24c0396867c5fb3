package dtlswrap

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"pgregory.net/rapid"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func keyedPair(t *testing.T) (client, server *recordProtection) {
	var c, s chachaSuite
	secret := bytes.Repeat([]byte{7}, 48)
	Check(t, errors.Join(c.Init(secret, secret[:32], secret[:32], true),
		s.Init(secret, secret[:32], secret[:32], false)))
	return c.protection, s.protection
}

func TestRecordsCostNoAllocation(t *testing.T) {
	client, server := keyedPair(t)
	data, sealed, opened := make([]byte, 1200), make([]byte, 0, 1500), make([]byte, 0, 1500)
	if n := testing.AllocsPerRun(100, func() {
		if got, _, err := server.open(opened, Must(client.seal(sealed, data))); err != nil || len(got) != len(data) {
			t.Fatal(err)
		}
	}); n != 0 {
		t.Errorf("%v allocations for a record", n)
	}
}

func TestRecordNumbersNeverRepeat(t *testing.T) {
	client, _ := keyedPair(t)
	client.next = lastNumber
	if r := record(Must(client.seal(nil, []byte("x")))); r.epoch() != 1 || len(r) != 13+1+16 { // no explicit nonce
		t.Errorf("the last record is % x", r)
	}
	if _, err := client.seal(nil, []byte("x")); err == nil {
		t.Error("the sequence number wrapped")
	}
}

func TestAGenuineCloseNotifyEndsReading(t *testing.T) {
	client, server := keyedPair(t)
	_, _, err := server.open(nil, client.out.seal(nil, recordAlert, firstNumber+1, []byte{1, 0}))
	if end, ok := errors.AsType[peerEnded](err); !ok || !errors.Is(end.cause, io.EOF) {
		t.Errorf("got %v", err)
	}
}

func TestWindow(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var w window
		seen, newest := map[uint64]bool{}, uint64(0)
		for n := uint64(firstNumber); len(seen) < 50; {
			n += uint64(rapid.SampledFrom([]int64{0, 1, -1, 64, 4095, 4096, -4095, -4096, 9000}).Draw(t, "step"))
			if want := seen[n] || n+4096 <= newest; w.has(n) != want {
				t.Fatalf("has(%d) is %v with the newest at %d", n, !want, newest)
			} else if !want {
				w.add(n)
			}
			seen[n], newest = true, max(newest, n)
		}
	})
}

func FuzzOpen(f *testing.F) {
	f.Add([]byte{23, 254, 253, 0, 1, 0, 0, 0, 0, 0, 9, 0, 16, 28: 0})
	f.Fuzz(func(t *testing.T, b []byte) {
		client, server := keyedPair(t)
		newHandshakeConn().receive(b)
		_, _, _ = server.open(nil, b)
		client.next += 1 << 20
		if got, _, err := server.open(nil, Must(client.seal(nil, []byte("x")))); err != nil || string(got) != "x" {
			t.Errorf("a genuine record after it: %q, %v", got, err)
		}
	})
}

// RFC 5246 §7.2: level 1 is a warning and 2 is fatal.
func TestOnlyAFatalAlertIsAnError(t *testing.T) {
	client, server := keyedPair(t)
	const userCanceled, internalError = 90, 80
	_, _, err := server.open(nil, client.out.seal(nil, recordAlert, firstNumber+1, []byte{1, userCanceled}))
	Check(t, err)
	_, _, err = server.open(nil, client.out.seal(nil, recordAlert, firstNumber+2, []byte{2, internalError}))
	if end, ok := errors.AsType[peerEnded](err); !ok || errors.Is(end.cause, io.EOF) {
		t.Errorf("got %v", err)
	}
}
