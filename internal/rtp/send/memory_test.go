package send_test

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// Each write is filled with the low byte of its timestamp, so a packet shows if its memory has been given to another.
func TestPayloadsLastWhileTheyAreSentAndRepaired(t *testing.T) {
	vp8 := Must(codec.New("VP8", 1000, ""))
	const descriptorLen = 4
	for name, write := range map[string]func(s *script, n int, data []byte) error{
		"frames": func(s *script, _ int, data []byte) error {
			f := Must(send.Cut(vp8, data, 300))
			f.PTS = s.now.Sub(start)
			f.Start = true
			return s.WriteFrame(s.now, f, start)
		},
		"packets": func(s *script, n int, data []byte) error {
			return s.WritePacket(s.now, rtp.Header{SequenceNumber: uint16(n), Timestamp: uint32(n)}, data, 2000, 0)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, random := newScript(t, send.Live(20*ms)), rand.New(rand.NewPCG(1, 2))
			var unanswered []send.Tag
			for n := range 2000 {
				data := bytes.Repeat([]byte{byte(n)}, 900+random.IntN(100))
				Check(t, write(s, n, data))
				Check(t, s.Drain(s.now, func(p *send.Packet) error {
					Must(send.Cut(vp8, make([]byte, len(data)), 300)) // as another stream might, meanwhile
					rest := p.Payload[descriptorLen:]
					if bytes.Count(rest, []byte{byte(p.Header.Timestamp)}) != len(rest) {
						t.Fatalf("the packet with timestamp %d has the bytes of another", p.Header.Timestamp)
					}
					unanswered = append(unanswered, p.Tag)
					return nil
				}))
				for ; len(unanswered) > 12; unanswered = unanswered[1:] {
					s.HandleFate(unanswered[0], []send.Outcome{send.Received, send.Lost}[random.IntN(4)/3])
				}
				s.wait(ms)
			}
			if resent := s.Stats().PacketsResent; resent < 100 {
				t.Errorf("only %d packets were repaired", resent)
			}
		})
	}
}

func TestFramesOfEverySizeAreCutWhole(t *testing.T) {
	opus := Must(codec.New("opus", 1000, ""))
	s := newScript(t, send.Live(0))
	for size := 1; size < 5<<20; size += 1 + size/37 {
		data := bytes.Repeat([]byte{byte(size)}, size)
		Check(t, s.WriteFrame(s.now, Must(send.Cut(opus, data, size)), start))
		if got := s.take(); len(got) != 1 || !bytes.Equal(got[0].Payload, data) {
			t.Fatalf("a frame of %d bytes did not come out as it went in", size)
		}
	}
}
