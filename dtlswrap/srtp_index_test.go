package dtlswrap_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func (r *relay) refuses(packet []byte) {
	r.t.Helper()
	if _, err := r.sender.Write(packet); err == nil || !strings.Contains(err.Error(), "sequence number") {
		r.t.Fatalf("writing % x again: %v", packet[:12], err)
	}
}

func TestARepeatedSequenceNumberIsRefused(t *testing.T) {
	inModes(t, srtpModes, func(t *testing.T, r *relay) {
		for _, seq := range []int{60000, 65535, 65537, 65536} {
			r.seal(media(1, seq, 3000*seq))
		}
		for _, seq := range []int{60000, 65535, 65536, 65537} {
			r.refuses(media(1, seq, 3000*seq))
		}
		r.refuses(media(1, 65537, 3000*65538)) // the next frame, under the last one's number
		if !r.passes(media(1, 65538, 3000*65538)) || !r.passes(media(2, 65537, 0)) {
			t.Error("a refusal stopped a stream")
		}
	})
}

func TestNoKeystreamRepeatsWhateverTheNumbers(t *testing.T) {
	inModes(t, srtpModes, func(t *testing.T, r *relay) {
		random := rand.New(rand.NewPCG(1, 2))
		steps := []int{0, 1, 1, -1, 4095, 4096, -4095, -4096, 32767, 32768, -32767}
		seen, seq := keystreams{}, 0
		for range 3000 {
			seq += steps[random.IntN(len(steps))]
			packet := media(random.Uint32N(2), seq, steps[random.IntN(len(steps))]*100)
			if _, err := r.sender.Write(packet); err != nil {
				continue
			}
			sealed := make([]byte, 200)
			sealed = sealed[:Must(r.tap.Read(sealed))]
			seen.add(t, sealed)
			if !r.opens(sealed, packet) {
				t.Fatalf("% x was sealed, and does not open", packet[:12])
			}
		}
		if len(seen) < 1500 {
			t.Errorf("only %d packets were sealed", len(seen))
		}
	})
}

func TestAStreamGoesOnAfterSkippedNumbers(t *testing.T) {
	gaps := []int{1, 32766, 32767, 32768, 42500, 61439, 61440, 65500, 65535, 65536, 100_000, 1<<20 - 10}
	inModes(t, allModes, func(t *testing.T, r *relay) {
		seen := keystreams{}
		for i, gap := range gaps {
			for _, ticks := range []int{18, 3000} {
				ssrc := uint32(i<<16 + ticks)
				for n := range 100 {
					seq := 40000 + n + gap*(n/50)
					packet := media(ssrc, seq, seq*ticks)
					sealed := r.seal(packet)
					seen.add(t, sealed)
					if !r.opens(sealed, packet) {
						t.Fatalf("with %d numbers skipped, packet %d does not open", gap, n)
					}
				}
			}
		}
	})
}

func TestNumbersFarBehindThatWereNeverUsedAreAGap(t *testing.T) {
	inModes(t, srtpModes, func(t *testing.T, r *relay) {
		for _, seq := range []int{50000, 50001, 30000, 30001, 10000, 10001} {
			if !r.passes(media(1, seq, seq)) {
				t.Fatalf("packet %d does not open", seq)
			}
		}
	})
}

// Without timestamps, a gap that ends on numbers in recent use looks like a repeat.
func TestAStreamWithoutTimestampsGoesOnPastItsUsedNumbers(t *testing.T) {
	inModes(t, srtpModes, func(t *testing.T, r *relay) {
		for _, seq := range []int{40000, 40001, 40002, 90000, 90001} {
			if !r.passes(media(1, seq, 0)) {
				t.Fatalf("packet %d does not open", seq)
			}
		}
		r.refuses(media(1, 90001+65536, 0))
		if !r.passes(media(1, 90002+65536, 0)) {
			t.Error("the stream ended")
		}
	})
}

func TestAStreamGoesOnAfterLostPackets(t *testing.T) {
	inModes(t, allModes, func(t *testing.T, r *relay) {
		for i, c := range []struct{ lost, missed int }{
			{32767, 0}, {32768, 0}, {42500, 0}, {65535, 0}, {65536, 0}, {450_000, 0},
			{600_000, 32}, {2_000_000, 32}, {10_000_000, 256},
		} {
			for _, heard := range []bool{true, false} { // whether the receiver knew the stream before
				ssrc, seq := uint32(2*i), 1000
				if heard {
					ssrc++
					r.passes(media(ssrc, seq, 0))
				}
				// A few of the lost packets are enough to keep the sender's count.
				for end := seq + c.lost; seq < end; {
					seq = min(seq+30000, end)
					r.seal(media(ssrc, seq, 0))
				}
				missed := 0
				for seq++; !r.passes(media(ssrc, seq, 0)); seq++ {
					missed++
					if missed > c.missed {
						t.Fatalf("after %d lost packets, %d more did not open", c.lost, missed)
					}
					// Forgeries must not lead the search astray.
					r.opens(append(media(ssrc, 7*seq, 0), bytes.Repeat([]byte{1, 2, 3}, 7)...), nil)
				}
				if !r.passes(media(ssrc, seq+1, 0)) {
					t.Fatalf("after %d lost packets, only one opened", c.lost)
				}
			}
		}
	})
}

func TestAStreamMayLoseAllThatPrecedesItsFirstRollover(t *testing.T) {
	check := func(t *testing.T, r *relay, seal func([]byte) []byte) {
		first, second, third := media(1, 65535, 0), media(1, 0, 0), media(1, 1, 0)
		late := seal(first)
		if !r.opens(seal(second), second) || !r.opens(seal(third), third) {
			t.Fatal("the packets after the rollover do not open")
		}
		if !r.opens(late, first) || r.opens(late, first) {
			t.Error("the first packet must open once when it comes late")
		}
	}
	inModes(t, srtpModes, func(t *testing.T, r *relay) { check(t, r, r.seal) })
	inModes(t, sdesModes, func(t *testing.T, r *relay) {
		peer := plainSRTP(r.key)
		check(t, r, func(packet []byte) []byte { return Must(peer.EncryptRTP(nil, packet, nil)) })
	})
}

func TestOrdinaryStreamsArePlainSRTP(t *testing.T) {
	inModes(t, sdesModes, func(t *testing.T, r *relay) {
		peer, seq := plainSRTP(r.key), 65000
		for i := range 400 {
			seq += []int{1, 2, -1, 2, 535, 32767, -4095, 4096}[i%8]
			packet := media(1, seq, 90*seq)
			want := Must(peer.EncryptRTP(nil, packet, nil))
			if got := r.seal(packet); !bytes.Equal(got, want) || !r.opens(want, packet) {
				t.Fatalf("packet %d is\n% x, and a plain sender's\n% x", seq, got, want)
			}
			packet = report(uint32(i % 3))
			want = Must(peer.EncryptRTCP(nil, packet, nil))
			if got := r.seal(packet); !bytes.Equal(got, want) || !r.opens(want, packet) {
				t.Fatalf("report %d is\n% x, and a plain sender's\n% x", i, got, want)
			}
		}
	})
}

func TestAWriteThatTimedOutMayBeTriedAgain(t *testing.T) {
	inModes(t, allModes, func(t *testing.T, r *relay) {
		r.seal(media(1, 1, 0))
		Check(t, r.sender.SetWriteDeadline(time.Now()))
		for _, packet := range [][]byte{report(1), media(1, 2, 0)} {
			if _, err := r.sender.Write(packet); !errors.Is(err, os.ErrDeadlineExceeded) {
				t.Fatal(err)
			}
		}
		Check(t, r.sender.SetWriteDeadline(time.Time{}))
		if !r.passes(media(1, 2, 0)) {
			t.Error("the second try does not open")
		}
	})
	inModes(t, srtpModes, func(t *testing.T, r *relay) {
		r.seal(media(1, 1, 0))
		Check(t, r.sender.SetWriteDeadline(time.Now()))
		_, _ = r.sender.Write(report(1))
		Check(t, r.sender.SetWriteDeadline(time.Time{}))
		r.refuses(media(1, 1, 0)) // it was not this packet that failed
	})
}

func TestReplaysAreDropped(t *testing.T) {
	for name, packet := range map[string]func(n int) []byte{
		"RTP":  func(n int) []byte { return media(1, 65000+n, 0) },
		"RTCP": func(int) []byte { return report(1) },
	} {
		t.Run(name, func(t *testing.T) {
			inModes(t, allModes, func(t *testing.T, r *relay) {
				var sealed [][]byte
				for n := range 4098 {
					sealed = append(sealed, r.seal(packet(n)))
				}
				for _, step := range []struct {
					n     int
					opens bool
				}{
					{0, true}, {0, false}, {4097, true}, {4097, false}, {0, false},
					{1, false}, // 4,096 behind
					{2, true}, {2, false},
				} {
					if r.opens(sealed[step.n], packet(step.n)) != step.opens {
						t.Fatalf("packet %d opens: %v", step.n, !step.opens)
					}
				}
			})
		})
	}
}

func TestAForgeryDoesNotUseUpItsNumber(t *testing.T) {
	inModes(t, allModes, func(t *testing.T, r *relay) {
		for _, packet := range [][]byte{media(1, 1, 0), media(1, 2, 0), report(1), report(1)} {
			sealed := r.seal(packet)
			forged := bytes.Clone(sealed)
			forged[20]++
			if r.opens(forged, nil) || !r.opens(sealed, packet) {
				t.Errorf("% x does not open after a forgery of it", packet[:12])
			}
		}
	})
}
