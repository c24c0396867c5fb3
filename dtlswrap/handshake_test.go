package dtlswrap

import (
	"bytes"
	"context"
	"encoding/binary"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/logging"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// tamper runs a handshake in which edit rewrites the body of the nth message. It
// returns that body's length as sent, or -1 if there are not so many, and whether
// both ends finished.
func tamper(t *testing.T, cfg *Config, nth int, edit func([]byte) []byte) (length int, finished bool) {
	synctest.Test(t, func(t *testing.T) {
		verify := Must(verifier([]Fingerprint{FingerprintOf(cfg.Certificate)}))
		ctx, cancel := context.WithCancel(t.Context())
		ends, wire := [2]*handshake{start(ctx, cfg, client, verify), start(ctx, cfg, server, verify)}, [2]chan []byte{}
		for i, h := range ends {
			wire[i] = make(chan []byte, 8)
			h.connect(func(b []byte) { wire[i] <- bytes.Clone(b) }, nil, time.Second, false)
		}
		length = -1
		for turn, seen := 0, 0; turn < 4; turn++ {
			for synctest.Wait(); len(wire[turn%2]) > 0; {
				var datagram []byte
				for r, rest := cutRecord(<-wire[turn%2]); r != nil; r, rest = cutRecord(rest) {
					if r.fragmentID() != (fragmentID{}) {
						if seen++; seen == nth+1 {
							length, r = len(r)-25, withBody(r, edit(bytes.Clone(r[25:])))
						}
					}
					datagram = append(datagram, r...)
				}
				ends[1-turn%2].receive(datagram)
			}
		}
		synctest.Wait()
		cancel()
		_, _ = <-ends[0].done, <-ends[1].done
		finished = ends[0].failure == nil && ends[1].failure == nil
	})
	return length, finished
}

// withBody keeps the lengths in both headers right, so that the parsers are reached.
func withBody(r record, body []byte) record {
	r = append(bytes.Clone(r[:25]), body...)
	binary.BigEndian.PutUint16(r[11:], uint16(len(body)+12))
	binary.BigEndian.PutUint16(r[15:], uint16(len(body)))
	binary.BigEndian.PutUint16(r[23:], uint16(len(body)))
	return r
}

func quiet(records bool) *Config {
	return &Config{Certificate: Must(NewCertificate()), Records: records,
		LoggerFactory: &logging.DefaultLoggerFactory{}}
}

func TestMessagesCutShortFailTheHandshake(t *testing.T) {
	for _, records := range []bool{false, true} {
		cfg := quiet(records)
		if _, finished := tamper(t, cfg, 0, bytes.Clone); !finished {
			t.Fatal("a handshake failed without tampering")
		}
		const messages = 9
		for nth := range messages {
			length, _ := tamper(t, cfg, nth, bytes.Clone)
			for n := range min(length-4, 110) { // signatures vary in length
				if _, finished := tamper(t, cfg, nth, func(b []byte) []byte { return b[:n] }); finished {
					t.Errorf("message %d was cut to %d bytes of %d", nth, n, length)
				}
			}
		}
	}
}

func FuzzHandshake(f *testing.F) {
	f.Add(false, uint8(0), uint16(38), []byte{255}, false)
	configs := map[bool]*Config{false: quiet(false), true: quiet(true)}
	f.Fuzz(func(t *testing.T, records bool, nth uint8, at uint16, patch []byte, cut bool) {
		var changed bool
		_, finished := tamper(t, configs[records], int(nth%9), func(b []byte) []byte {
			from := int(at) % (len(b) + 1)
			edited := append(bytes.Clone(b[:from]), patch[:min(len(patch), 1000)]...)
			if !cut {
				edited = append(edited, b[min(len(edited), len(b)):]...)
			}
			changed = !bytes.Equal(edited, b)
			return edited
		})
		if changed == finished {
			t.Errorf("changed: %v, finished: %v", changed, finished)
		}
	})
}
