package rtpdccp_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"reflect"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtp"
	"go.uber.org/goleak"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const ms = time.Millisecond

var (
	wan  = simnet.Link{Delay: 25 * ms}
	h264 = rtpdccp.Codec{PayloadType: 96, Name: "H264", ClockRate: 90000, Parameters: "packetization-mode=1"}
	aac  = rtpdccp.Codec{PayloadType: 97, Name: "mpeg4-generic", ClockRate: 48000, Parameters: "mode=AAC-hbr"}
)

func start(t *testing.T, conn rtpdccp.Conn, sends bool) *rtpdccp.Session {
	media := []rtpdccp.Media{{Kind: "video", Conn: conn}, {Kind: "audio", Conn: conn}}
	for i, codec := range []rtpdccp.Codec{h264, aac} {
		if sends {
			media[i].Send = &codec
		} else {
			media[i].Receive = []rtpdccp.Codec{codec}
		}
	}
	s := Must(rtpdccp.NewSession(nil, media...))
	t.Cleanup(s.Abort)
	return s
}

// call is video and audio on one connection, from the client to the server.
type call struct {
	*simconn.Pair
	sender, receiver *rtpdccp.Session
	out, in          []*rtpdccp.Stream
}

func newCall(t *testing.T, l simnet.Link) *call {
	c := &call{Pair: simconn.Connect(t, l, nil)}
	c.sender, c.receiver = start(t, c.Client, true), start(t, c.Server, false)
	c.out, c.in = c.sender.Streams(), c.receiver.Streams()
	return c
}

// dropVideo loses the video packets at these places in the stream.
func (c *call) dropVideo(places ...int) {
	n := -1
	c.SetLink(c.A, c.B, simnet.Link{Delay: wan.Delay, Filter: func(d netio.Datagram) bool {
		if data := d.Data[4*int(d.Data[4]):]; len(data) < 12 || data[1]&0x7f != h264.PayloadType {
			return true
		}
		n++
		return !slices.Contains(places, n)
	}})
}

// picture returns frame n of a stream with a keyframe every ten, and with each
// pair of the others swapped as B-frames are.
func picture(n, size int) rtpdccp.Frame {
	f := rtpdccp.Frame{Data: []byte{0, 0, 0, 1, 0x41, 0x80},
		PTS: time.Duration(n+[]int{0, 1, -1, 1, -1, 1, -1, 1, -1, 0}[n%10]) * 40 * ms}
	if n%10 == 0 {
		f.Data[4], f.Keyframe = 0x65, true
	}
	f.Data = append(f.Data, bytes.Repeat([]byte{byte(n%250 + 2)}, size)...)
	return f
}

func readFrames(t *testing.T, st *rtpdccp.Stream) (frames []rtpdccp.Frame) {
	t.Helper()
	for {
		f, err := st.ReadFrame()
		if errors.Is(err, io.EOF) {
			return frames
		}
		Check(t, err)
		frames = append(frames, asWritten(f))
	}
}

// asWritten takes from a frame what only the receiver knows.
func asWritten(f rtpdccp.Frame) rtpdccp.Frame {
	f.Due = time.Time{}
	return f
}

func TestFramesArriveExactDespiteReordering(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCall(t, simnet.Link{Delay: 25 * ms, Reorder: 0.02, HoldBack: 10 * ms, Duplicate: 0.05})
		var want [2][]rtpdccp.Frame
		for n := range 200 {
			sound := rtpdccp.Frame{Data: []byte{byte(n)}, PTS: time.Duration(n-3) * 40 * ms, Keyframe: true}
			for i, f := range []rtpdccp.Frame{picture(n, 100+n*31%3000), sound} {
				Check(t, c.out[i].WriteFrame(f))
				want[i] = append(want[i], f)
			}
			time.Sleep(40 * ms)
		}
		Check(t, c.sender.Close())
		for i, st := range c.in {
			if got := readFrames(t, st); !reflect.DeepEqual(got, want[i]) || st.Stats().PacketsLost != 0 {
				t.Errorf("%s: %d frames of %d, with %+v", st.Media().Kind, len(got), len(want[i]), st.Stats())
			}
		}
	})
}

func TestNoDamagedFrameComesOut(t *testing.T) {
	// Each frame is three packets, and there are 30 frames.
	for name, c := range map[string]struct {
		drop    []int
		missing [2]int // the frames that must not come out
	}{
		"the stream's first packet":   {[]int{0}, [2]int{0, 10}},
		"a first fragment":            {[]int{39}, [2]int{13, 20}},
		"a middle fragment":           {[]int{40}, [2]int{13, 20}},
		"a last fragment":             {[]int{41}, [2]int{13, 20}},
		"a whole frame":               {[]int{39, 40, 41}, [2]int{13, 20}},
		"the end, before a keyframe":  {[]int{59}, [2]int{19, 20}},
		"across a keyframe's start":   {[]int{29, 30}, [2]int{9, 20}},
		"the stream's last packets":   {[]int{86, 87, 88, 89}, [2]int{28, 30}},
		"nothing, as a control check": {nil, [2]int{}},
	} {
		synctest.Test(t, func(t *testing.T) {
			call := newCall(t, wan)
			call.dropVideo(c.drop...)
			var want []rtpdccp.Frame
			for n := range 30 {
				Check(t, call.out[0].WriteFrame(picture(n, 2500)))
				if n < c.missing[0] || n >= c.missing[1] {
					want = append(want, picture(n, 2500))
				}
			}
			Check(t, call.sender.Close())
			if got, lost := readFrames(t, call.in[0]), call.in[0].Stats().PacketsLost; !reflect.DeepEqual(got,
				want) || lost != uint64(len(c.drop)) {
				t.Errorf("without %s: %d frames, want %d; %d packets lost", name, len(got), len(want), lost)
			}
		})
	}
}

func TestAGapHoldsPacketsForTheLatency(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCall(t, wan)
		for _, seq := range []uint16{65534, 65535, 1, 0, 3} {
			Check(t, c.out[0].WriteRTP(&rtp.Packet{Header: rtp.Header{SequenceNumber: seq}, Payload: []byte{1}}))
		}
		if c.out[0].WriteRTP(&rtp.Packet{Header: rtp.Header{SequenceNumber: 1}}) == nil {
			t.Error("a sequence number was accepted twice")
		}
		time.Sleep(300 * ms)
		began := time.Now()
		for _, want := range []uint16{65534, 65535, 0, 1, 3} {
			p, _, err := c.in[0].ReadRTP()
			if waited := time.Since(began); err != nil || p.SequenceNumber != want || p.SSRC != c.out[0].SSRC() ||
				(waited > 200*ms) != (want == 3) || waited > 500*ms {
				t.Fatalf("read %v, %v after %v; want number %d", p, err, waited, want)
			}
		}
		Check(t, c.in[0].SetReadDeadline(time.Now().Add(time.Second)))
		if _, _, err := c.in[0].ReadRTP(); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("past the deadline: %v", err)
		}
	})
}

func TestSeveralSourcesInOneSection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCall(t, wan)
		second := Must(c.sender.AddStream(c.out[0]))
		Check(t, errors.Join(c.out[0].WriteFrame(picture(0, 10)), second.WriteFrame(picture(10, 10)), c.sender.Close()))
		accepted := Must(c.receiver.AcceptStream(t.Context()))
		for st, want := range map[*rtpdccp.Stream]rtpdccp.Frame{c.in[0]: picture(0, 10), accepted: picture(10, 10)} {
			if got := readFrames(t, st); !reflect.DeepEqual(got, []rtpdccp.Frame{want}) {
				t.Errorf("got %v, want %v", got, want)
			}
		}
		if _, err := c.receiver.AcceptStream(t.Context()); !errors.Is(err, io.EOF) ||
			accepted.Stats().RemoteSSRC != second.SSRC() {
			t.Errorf("at the end: %v", err)
		}
	})
}

func TestAudioOvertakesQueuedVideo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCall(t, simnet.Link{Rate: 1e6, Delay: 25 * ms, Queue: 50 * ms})
		Check(t, c.out[0].WriteFrame(picture(0, 500_000)))
		time.Sleep(time.Second)
		began := time.Now()
		Check(t, c.out[1].WriteFrame(rtpdccp.Frame{Data: []byte{1}}))
		if Must(c.in[1].ReadFrame()); time.Since(began) > 150*ms || c.out[0].Stats().PacketsQueued < 300 {
			t.Errorf("audio took %v, with %d video packets waiting", time.Since(began), c.out[0].Stats().PacketsQueued)
		}
	})
}

func TestEndings(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCall(t, wan)
		Check(t, c.receiver.Close())
		<-c.sender.Done()
		if err := c.out[0].WriteFrame(picture(0, 10)); !errors.Is(err, transport.ErrPeerClosed) ||
			c.sender.Err() != nil {
			t.Errorf("writing to a receiver that left: %v", err)
		}

		c = newCall(t, wan)
		c.SetLink(c.A, c.B, simnet.Link{Loss: 1})
		Check(t, c.out[0].WriteFrame(picture(0, 1<<20)))
		began := time.Now()
		if err := c.sender.Close(); err == nil || time.Since(began) != 10*time.Second {
			t.Errorf("Close on a dead link: %v after %v", err, time.Since(began))
		}
		if _, err := c.in[0].ReadFrame(); !errors.Is(err, transport.ErrTimeout) {
			t.Errorf("reading from a dead link: %v", err)
		}
	})
}

// rawRTP builds a packet by the diagram of RFC 3550 §5.1.
func rawRTP(codec rtpdccp.Codec, ssrc uint32, seq uint16, timestamp uint32, payload ...byte) []byte {
	b := binary.BigEndian.AppendUint16([]byte{0x80, 0x80 | codec.PayloadType}, seq)
	return append(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, timestamp), ssrc), payload...)
}

func TestAReaderThatFallsBehindLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const count = 300 // five times what the receiver's queue holds
		pair := simconn.Connect(t, simnet.Link{Delay: ms}, nil)
		receiver := Must(rtpdccp.NewSession(&rtpdccp.Config{QueueSize: 64 << 10},
			rtpdccp.Media{Kind: "video", Receive: []rtpdccp.Codec{h264}, Conn: pair.Server}))
		defer receiver.Abort()
		out, in := start(t, pair.Client, true).Streams()[0], receiver.Streams()[0]
		for n := range count {
			Check(t, out.WriteFrame(picture(n, 1000)))
		}
		Check(t, in.SetReadDeadline(time.Now().Add(5*time.Second)))
		for n := range count {
			if f, err := in.ReadFrame(); err != nil || !bytes.Equal(f.Data, picture(n, 1000).Data) {
				t.Fatalf("frame %d is missing: %v", n, err)
			}
			time.Sleep(ms)
		}
	})
}

func TestAWriteAfterCloseStillNamesTheFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCall(t, wan)
		c.receiver.Abort()
		<-c.sender.Done()
		_ = c.sender.Close()
		if err := c.out[0].WriteFrame(picture(0, 100)); !errors.As(err, new(*transport.ResetError)) {
			t.Errorf("got %v, want the reset", err)
		}
	})
}
