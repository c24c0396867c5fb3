package recv_test

import (
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/pion/rtp/codecs"
	"pgregory.net/rapid"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/testkit/gatewaytest"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// testFramer passes on each frame as soon as it is ready.
type testFramer struct {
	*recv.Framer
	emit func(*recv.Frame)
}

func newTestFramer(name string, emit func(*recv.Frame)) testFramer {
	f := recv.NewFramer(0, Must(codec.New(name, 90000, "packetization-mode=1")), time.Second)
	f.Frames.OrientationExtension = 3
	return testFramer{f, emit}
}

func (f testFramer) push(p *rtp.Packet) {
	f.Packets.Add(start, parsed(p), 90000, recv.Unlimited)
	f.Drain(start, recv.Demand{}, f.emit)
}

func (f testFramer) flush() { f.Drain(start, recv.Demand{Final: true}, f.emit) }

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
				packets = append(packets,
					&rtp.Packet{Header: rtp.Header{SequenceNumber: seq, Timestamp: uint32(n * 3000),
						Marker: i == len(payloads)-1}, Payload: p})
			}
			if intact {
				want = append(want, n)
			}
		}
		s := newTestFramer("VP8", func(f *recv.Frame) {
			if got = append(got, gatewaytest.Number(f.Data)); len(f.Data) != size {
				t.Fatalf("a frame has %d bytes", len(f.Data))
			}
		})
		s.push(packets[0])
		for _, p := range rapid.Permutation(slices.Concat(packets, packets)).Draw(t, "order") {
			s.push(p)
		}
		if s.flush(); !slices.Equal(got, want) {
			t.Fatalf("frames %v, want %v", got, want)
		}
	})
}

func TestRotationIsReadFromTheExtension(t *testing.T) {
	var got rtpwire.Orientation
	p := &rtp.Packet{Header: rtp.Header{Marker: true},
		Payload: append([]byte{0x10}, gatewaytest.Picture(0, 20, true)...)}
	Check(t, p.SetExtension(3, []byte{0b1101})) // back camera, flipped, a quarter turn
	newTestFramer("VP8", func(f *recv.Frame) { got = f.Orientation }).push(p)
	if want := (rtpwire.Orientation{Rotation: 90, Flip: true}); got != want || want.Byte() != 0b101 {
		t.Errorf("the orientation is %+v", got)
	}
}

func FuzzPackets(f *testing.F) {
	f.Add([]byte("\x0e\x80\xe0\x00\x01\x00\x00\x00\x00\x00\x00\x00\x01\x65\x88\x0e\x80\xe0\x00\x03\x00\x00\x00\x09\x00\x00\x00\x01\x10\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, name := range []string{"H264", "H265", "VP8", "VP9", "AV1", "opus"} {
			first := true
			s := newTestFramer(name, func(f *recv.Frame) {
				if first && !f.Keyframe {
					t.Errorf("%s starts without a keyframe", name)
				}
				first = false
			})
			for rest := data; len(rest) > 0 && len(rest) > int(rest[0]); rest = rest[1+int(rest[0]):] {
				if p := new(rtp.Packet); p.Unmarshal(rest[1:1+int(rest[0])]) == nil {
					s.push(p)
				}
			}
			s.flush()
		}
	})
}

func TestPayloadsOfATransportStreamThatWaitTogetherAreOneFrame(t *testing.T) {
	whole := append([]byte{0x47}, make([]byte, 187)...)
	var sizes []int
	f := newTestFramer("MP2T", func(frame *recv.Frame) { sizes = append(sizes, len(frame.Data)/188) })
	f.Packets.SetTerms(recv.Terms{Multiplex: true})
	for _, p := range []struct {
		seq       uint16
		timestamp uint32
		payload   []byte
	}{
		{1, 10, whole}, {2, 10, whole}, {3, 10, whole},
		{4, 20, whole}, {5, 20, whole}, // of another time
		{7, 20, whole},                       // after a gap
		{8, 20, whole[:100]}, {9, 20, whole}, // around a damaged one
	} {
		header := rtp.Header{SequenceNumber: p.seq, Timestamp: p.timestamp}
		f.Packets.Add(start, parsed(&rtp.Packet{Header: header, Payload: p.payload}), 90000, recv.Unlimited)
	}
	f.flush()
	if want := []int{3, 2, 1, 1}; !slices.Equal(sizes, want) {
		t.Errorf("the frames have %v transport packets, want %v", sizes, want)
	}
}
