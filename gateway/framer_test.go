package gateway

import (
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/rtp/codecs"
	"pgregory.net/rapid"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/testkit/gatewaytest"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

func newTestSequencer(name string, emit func(rtpdccp.Frame)) *sequencer {
	f := &framer{format: Must(codec.New(name, 90000, "packetization-mode=1")), clock: &trackClock{line: &timeline{}, rate: 90000}, orientationID: 3, emit: emit}
	return &sequencer{patience: time.Second, deliver: f.push}
}

// Whatever is lost, repeated or reordered, exactly the frames that can be decoded come out.
func TestOnlyDecodableFramesComeOut(t *testing.T) {
	const frames, gop, size = 20, 5, 300
	rapid.Check(t, func(t *rapid.T) {
		var packets []*rtp.Packet
		var want, got []int
		seq, intact := rapid.Uint16Range(65400, 65535).Draw(t, "seq"), false
		for n := range frames {
			intact = intact || n%gop == 0
			payloads := (&codecs.VP8Payloader{}).Payload(120, gatewaytest.Picture(n, size, n%gop == 0))
			for i, p := range payloads {
				if seq++; len(packets) > 0 && rapid.IntRange(0, 20).Draw(t, "fate") == 20 {
					intact = false
					continue
				}
				packets = append(packets, &rtp.Packet{Header: rtp.Header{SequenceNumber: seq, Timestamp: uint32(n * 3000), Marker: i == len(payloads)-1}, Payload: p})
			}
			if intact {
				want = append(want, n)
			}
		}
		s := newTestSequencer("VP8", func(f rtpdccp.Frame) {
			if got = append(got, gatewaytest.Number(f.Data)); len(f.Data) != size {
				t.Fatalf("a frame has %d bytes", len(f.Data))
			}
		})
		s.push(arrival{Packet: packets[0]})
		for _, p := range rapid.Permutation(slices.Concat(packets, packets)).Draw(t, "order") {
			s.push(arrival{Packet: p})
		}
		if s.flush(); !slices.Equal(got, want) {
			t.Fatalf("frames %v, want %v", got, want)
		}
	})
}

func TestTheWaitForARepairIsBounded(t *testing.T) {
	var got []uint16
	s := &sequencer{patience: time.Second, deliver: func(p arrival) { got = append(got, p.SequenceNumber) }}
	for _, step := range []struct {
		seq       uint16
		at        time.Duration
		delivered int
	}{{1, 0, 1}, {3, 0, 1}, {4, 999 * time.Millisecond, 1}, {5, time.Second, 4}, {2, time.Second, 4}, {7, time.Second, 4}, {6 + maxHeld, time.Second, 5}} {
		if s.push(arrival{Packet: &rtp.Packet{Header: rtp.Header{SequenceNumber: step.seq}}, at: time.Unix(1, 0).Add(step.at)}); len(got) != step.delivered {
			t.Fatalf("after %+v: %v", step, got)
		}
	}
}

func TestRotationIsReadFromTheExtension(t *testing.T) {
	var got rtpdccp.Orientation
	p := &rtp.Packet{Header: rtp.Header{Marker: true}, Payload: append([]byte{0x10}, gatewaytest.Picture(0, 20, true)...)}
	Check(t, p.SetExtension(3, []byte{0b1101})) // back camera, flipped, a quarter turn
	newTestSequencer("VP8", func(f rtpdccp.Frame) { got = f.Orientation }).push(arrival{Packet: p})
	if want := (rtpdccp.Orientation{Rotation: 90, Flip: true}); got != want || encodeOrientation(want)[0] != 0b101 {
		t.Errorf("the orientation is %+v", got)
	}
}

func FuzzPackets(f *testing.F) {
	f.Add([]byte("\x0e\x80\xe0\x00\x01\x00\x00\x00\x00\x00\x00\x00\x01\x65\x88\x0e\x80\xe0\x00\x03\x00\x00\x00\x09\x00\x00\x00\x01\x10\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, codec := range []string{"H264", "H265", "VP8", "VP9", "AV1", "opus"} {
			first := true
			s := newTestSequencer(codec, func(f rtpdccp.Frame) {
				if first && !f.Keyframe {
					t.Errorf("%s starts without a keyframe", codec)
				}
				first = false
			})
			for rest := data; len(rest) > 0 && len(rest) > int(rest[0]); rest = rest[1+int(rest[0]):] {
				if p := new(rtp.Packet); p.Unmarshal(rest[1:1+int(rest[0])]) == nil {
					s.push(arrival{Packet: p})
				}
			}
			s.flush()
		}
	})
}

// Picture and sound are captured together, and the picture arrives 150 ms later.
func TestReportsBringThePictureIntoStep(t *testing.T) {
	var line timeline
	sound, picture := &trackClock{line: &line, rate: 48000, audio: true}, &trackClock{line: &line, rate: 90000}
	const soundZero, pictureZero, late = 1<<32 - 5000, 777, 150 * time.Millisecond
	var apart, last time.Duration
	for n := range uint32(200) {
		if n == 50 {
			if apart != late {
				t.Fatalf("before any report, they are %v apart", apart)
			}
			// Reports of different moments: 1 s and 0.5 s after the start.
			sound.hear(&rtcp.SenderReport{NTPTime: 3_900_000_001 << 32, RTPTime: (soundZero + 48000) % (1 << 32)})
			picture.hear(&rtcp.SenderReport{NTPTime: 3_900_000_000<<32 | 1<<31, RTPTime: pictureZero + 45000})
		}
		at := time.Duration(n) * frameTime
		heard := sound.place(time.Unix(9, 0).Add(at), soundZero+960*n)
		seen := picture.place(time.Unix(9, 0).Add(at+late), pictureZero+1800*n)
		if heard != at || n > 0 && seen-last < frameTime*7/8 {
			t.Fatalf("frame %d: the sound is at %v, and the picture goes from %v to %v", n, heard, last, seen)
		}
		apart, last = seen-heard, seen
	}
	if apart.Abs() > closeEnough {
		t.Errorf("they end %v apart", apart)
	}
}

func TestALargeOpusPacketIsSplitIntoItsFrames(t *testing.T) {
	format := Must(codec.New("opus", 48000, ""))
	var times []time.Duration
	write := func(f rtpdccp.Frame) error {
		_, err := format.Packetize(f.Data, 1000)
		if err == nil {
			times = append(times, f.PTS)
		}
		return err
	}
	twoFrames := append([]byte{0xf9}, make([]byte, 1400)...) // of 20 ms each (RFC 6716 §3.2.3)
	if fits := Must(writeWhole(rtpdccp.Frame{Data: twoFrames}, write)); !fits || !slices.Equal(times, []time.Duration{0, frameTime}) {
		t.Errorf("parts at %v", times)
	}
	if Must(writeWhole(rtpdccp.Frame{Data: append([]byte{0xf8}, make([]byte, 1200)...)}, write)) || len(times) != 2 {
		t.Error("a single frame over the limit was written")
	}
}
