package ts

import (
	"bufio"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/codec/tspacket"
	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// passthroughHint ends a warning about what the Reader leaves out.
const passthroughHint = "passthrough would carry it"

const (
	// wholeFrameLen has each frame fill one RTP packet.
	wholeFrameLen = rtpwire.MaxPayload / packetLen * packetLen
	// maxRun bounds what is read ahead for the next PCR.
	maxRun = 4 << 20
	// pcrInterval is the most that may lie between two PCRs (§2.7.2).
	pcrInterval = 100 * time.Millisecond
)

// WholeReader is a container.Reader that gives a transport stream's packets as they are, in one track of codec.MP2T.
// Those between two PCRs are spaced evenly, as §2.4.2.2 has them arrive at a decoder.
type WholeReader struct {
	container.Notes
	packets packetReader
	isPipe  bool
	clock   programClock
	at      time.Duration // of the last packet that has been timed
	frames  ring.Ring[container.Frame]
	err     error
}

// NewWholeReader reads nothing yet.
func NewWholeReader(in *bufio.Reader, isPipe bool) *WholeReader {
	return &WholeReader{packets: packetReader{in: in}, isPipe: isPipe}
}

// Tracks implements container.Reader.
func (*WholeReader) Tracks() []container.Track { return []container.Track{{Codec: codec.MP2T}} }

// Read implements container.Reader.
func (r *WholeReader) Read() (container.Frame, error) {
	if r.packets.stride == 0 && r.err == nil {
		r.err = r.findPackets()
	}
	for r.frames.Len() == 0 {
		if r.err != nil {
			return container.Frame{}, r.err
		}
		r.readRun()
	}
	return r.frames.Pop(), nil
}

func (r *WholeReader) findPackets() error {
	head, err := r.packets.in.Peek(container.HeadLen)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	f, ok := framingOf(head)
	if !ok {
		return errors.New("it is not MPEG-TS, and nothing else can be passed through")
	}
	if f.stride != packetLen {
		r.Warn("its packets have %d bytes, of which the %d of MPEG-TS are carried", f.stride, packetLen)
	}
	r.packets.stride = f.stride
	r.packets.pending = f.first
	return nil
}

// readRun reads up to the next PCR, and times what it has read. A pipe may be live, so it does not wait for one.
func (r *WholeReader) readRun() {
	var run []byte
	for {
		p, err := r.packets.read()
		if err != nil {
			r.err = err
			break
		}
		run = append(run, p.whole...)
		isTimed := r.clock.take(p.whole)
		if isTimed || len(run) >= maxRun || r.isPipe && r.packets.mayWait() {
			break
		}
	}
	if !r.clock.running && (len(run) >= maxRun || r.err != nil) && len(r.Warnings()) == 0 {
		r.Warn("it has no PCR, so it cannot be paced")
	}
	from, span := r.at, max(r.clock.now()-r.at, 0)
	r.at += span
	done := 0
	for data := range slices.Chunk(run, wholeFrameLen) {
		at := from + time.Duration(float64(span)*float64(done+packetLen)/float64(len(run)))
		r.frames.Push(container.Frame{Data: data, PTS: at, DTS: at, Key: true})
		done += len(data)
	}
}

// programClock follows the PCRs of one program, on a time line that starts at zero and runs on across a splice.
type programClock struct {
	running   bool
	pid       uint16
	pcr       int64 // the latest
	ticks     int64 // its place on the time line
	packets   int64 // since then
	perPacket int64 // ticks, between the latest two

	// Another program takes over if it has had a second of PCRs since the latest.
	hasRival bool
	rivalPID uint16
	rivalPCR int64
}

func pcrSince(later, earlier int64) int64 {
	return (later - earlier + tspacket.PCRWrap) % tspacket.PCRWrap
}

// take counts a packet, and reports whether it has set the clock.
func (c *programClock) take(p tspacket.Packet) bool {
	c.packets++
	pcr, ok := p.PCR()
	if !ok || c.running && p.PID() != c.pid && !c.givesWayTo(p.PID(), pcr) {
		return false
	}
	step := pcrSince(pcr, c.pcr)
	if c.running && p.PID() == c.pid && !p.IsDiscontinuous() && step <= tick.Count(longestStep, tspacket.PCRRate) {
		c.perPacket = step / c.packets
	} else {
		step = c.guessedStep()
	}
	*c = programClock{running: true, pid: p.PID(), pcr: pcr, ticks: c.ticks + step, perPacket: c.perPacket}
	return true
}

func (c *programClock) givesWayTo(pid uint16, pcr int64) bool {
	if !c.hasRival {
		c.hasRival = true
		c.rivalPID = pid
		c.rivalPCR = pcr
	}
	return pid == c.rivalPID && pcrSince(pcr, c.rivalPCR) > tspacket.PCRRate
}

// guessedStep takes the stream to have gone on at its last rate.
func (c *programClock) guessedStep() int64 {
	return min(c.packets*c.perPacket, tick.Count(pcrInterval, tspacket.PCRRate))
}

// now returns the time of the last packet.
func (c *programClock) now() time.Duration {
	return tick.Duration(c.ticks+c.guessedStep(), tspacket.PCRRate)
}

// wholeWriter is the container.Writer of one track of codec.MP2T.
type wholeWriter struct{ out io.Writer }

func (w wholeWriter) Write(f container.Frame) error {
	_, err := w.out.Write(f.Data)
	return err
}

func (wholeWriter) Close() error { return nil }

// start returns the writer that suits the tracks.
func start(out io.Writer, tracks []container.Track) (container.Writer, error) {
	switch isWhole := func(t container.Track) bool { return t.Codec == codec.MP2T }; {
	case !slices.ContainsFunc(tracks, isWhole):
		return NewWriter(out, tracks)
	case len(tracks) > 1:
		return nil, errors.New("a transport stream that is passed through cannot be joined with other tracks")
	default:
		return wholeWriter{out}, nil
	}
}
