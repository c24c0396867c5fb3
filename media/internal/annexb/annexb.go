// Package annexb reads and writes bare H.264 and H.265 byte streams.
//
// It cuts a stream into frames, and times them by the order that package elementary reads from their headers.
package annexb

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
	"github.com/dccpmedia/dccpmedia/media/internal/elementary"
)

const (
	defaultRate = 25

	// The most frames, and bytes, that wait for an earlier one to learn its place.
	maxWaiting      = 64
	maxWaitingBytes = 32 << 20
)

var startCode = []byte{0, 0, 1}

// The formats differ only in their codec, and one reader serves both.
var (
	H264 = &container.Format{
		Title:     "an H.264 byte stream",
		Names:     []string{"h264", "264", "avc"},
		Codecs:    []codec.Codec{codec.H264},
		OneTrack:  true,
		Start:     start,
		Reads:     "bare H.264 or H.265",
		Recognize: func(head []byte) bool { return variantOf(head) != nil },
		Guesses:   true,
		Open:      func(in container.Input) (container.Reader, error) { return open(in) },
	}
	H265 = &container.Format{
		Title:    "an H.265 byte stream",
		Names:    []string{"h265", "265", "hevc"},
		Codecs:   []codec.Codec{codec.H265},
		OneTrack: true,
		Start:    start,
	}
)

// A variant is how to read the byte stream of one codec.
type variant struct {
	codec     codec.Codec
	opensWith func(unit []byte) bool // whether a stream may begin with a unit
}

// variants has H.265 first, since its test is the stricter one.
var variants = []*variant{
	{codec.H265, opensH265},
	{codec.H264, opensH264},
}

func opensH265(unit []byte) bool {
	t := nal.H265.Type(unit)
	inBaseLayer := unit[0]&1 == 0 && unit[1] == 1
	return inBaseLayer && (t >= nal.H265VPS && t <= nal.H265AUD || t == nal.H265SEI)
}

func opensH264(unit []byte) bool {
	t := nal.Type(unit)
	return t == nal.Slice || t >= nal.IDR && t <= nal.AUD
}

// variantOf tells the codec from the unit that a stream begins with. It returns nil for any other file.
func variantOf(head []byte) *variant {
	zeros, unit, _ := bytes.Cut(head, startCode)
	if len(unit) < 2 || unit[0]&0x80 != 0 || len(bytes.Trim(zeros, "\x00")) > 0 {
		return nil
	}
	for _, v := range variants {
		if v.opensWith(unit) {
			return v
		}
	}
	return nil
}

// Reader is a container.Reader. A byte stream has no timestamps, so it counts frames:
// as they come for DTS, and by their picture order counts for PTS.
type Reader struct {
	container.Notes
	track container.Track
	units *bufio.Scanner
	order elementary.Orderer
	rate  float64
	next  []byte // the first unit of the next access unit
	err   error

	waiting        []*frame // in decoding order
	waitingBytes   int
	decoded, shown int64
}

type frame struct {
	elementary.Place
	container.Frame
	placed bool // its PTS is set
}

// NewReader reads up to the first keyframe. A rate of zero means the stream's own
// frame rate, or else 25.
func NewReader(in *bufio.Reader, rate float64) (*Reader, error) {
	return open(container.Input{Stream: in, FrameRate: rate})
}

func open(input container.Input) (*Reader, error) {
	in, rate := input.Stream, input.FrameRate
	head, _ := in.Peek(16)
	v := variantOf(head)
	if v == nil {
		return nil, errors.New("it does not begin with a NAL unit")
	}
	r := &Reader{track: container.Track{Codec: v.codec}, units: bufio.NewScanner(in), rate: rate}
	r.order = elementary.NewOrderer(v.codec.Facts().Syntax)
	r.units.Buffer(make([]byte, 64<<10), codec.MaxFrame)
	r.units.Split(splitUnits())
	var starts codec.StartWatch
	for len(r.waiting) == 0 {
		warning := starts.Observe(time.Now(), false, 1, r.track.Codec)
		if warning != "" && input.Warn != nil && input.File == nil {
			input.Warn(warning)
		}
		if err := r.readFrame(); errors.Is(err, io.EOF) {
			return nil, errors.New("it has no keyframe with parameter sets")
		} else if err != nil {
			return nil, err
		}
	}
	r.track.Config = container.ConfigIn(v.codec, r.waiting[0].Data)
	return r, nil
}

// splitUnits returns a split function that looks at each byte once.
func splitUnits() bufio.SplitFunc {
	var searched int
	return func(data []byte, atEOF bool) (int, []byte, error) {
		end := bytes.Index(data[searched:], startCode)
		if end < 0 && (!atEOF || len(data) == 0) {
			searched = max(len(data)-len(startCode), 0)
			return 0, nil, nil
		}
		advance := searched + end + len(startCode)
		end += searched
		if end < searched {
			end, advance = len(data), len(data)
		}
		searched = 0
		return advance, data[:len(bytes.TrimRight(data[:end], "\x00"))], nil
	}
}

func (r *Reader) readAccessUnit() (data []byte, _ error) {
	syntax, hasSlice := r.track.Codec.Facts().Syntax, false
	if r.next != nil {
		data = nal.Append(nil, r.next)
		hasSlice = syntax.IsSlice(r.next)
		r.next = nil
	}
	for r.units.Scan() {
		unit := r.units.Bytes()
		if len(unit) == 0 {
			continue
		}
		if hasSlice && syntax.Leads(unit) {
			r.next = slices.Clone(unit)
			return data, nil
		}
		data = nal.Append(data, unit)
		hasSlice = hasSlice || syntax.IsSlice(unit)
		if len(data) > codec.MaxFrame {
			return nil, container.ErrFrameTooLarge
		}
	}
	if errors.Is(r.units.Err(), bufio.ErrTooLong) {
		return nil, container.ErrFrameTooLarge
	}
	if r.units.Err() != nil || !hasSlice {
		return nil, cmp.Or(r.units.Err(), io.EOF)
	}
	return data, nil
}

func (r *Reader) time(frames int64) time.Duration {
	return time.Duration(float64(frames) / r.rate * float64(time.Second))
}

// readFrame adds an access unit to those that wait, unless it cannot be decoded.
func (r *Reader) readFrame() error {
	data, err := r.readAccessUnit()
	if err != nil {
		return err
	}
	units := nal.Split(data)
	p, known := r.order.Place(units)
	key := r.track.Codec.Facts().Syntax.Key(units)
	if !known || r.decoded == 0 && !key {
		if len(r.Warnings()) == 0 {
			r.Warn("frames that lack their parameter sets or a keyframe before them are left out")
		}
		return nil
	}
	r.waitingBytes += len(data)
	if last := len(r.waiting) - 1; p.Field && last >= 0 && r.waiting[last].Field { // the second field of a frame
		first := r.waiting[last]
		first.Data, first.Field = append(first.Data, data...), false
		return nil
	}
	if r.rate == 0 {
		r.rate = p.Rate
		if r.rate < 0.01 || r.rate > 1000 {
			r.rate = defaultRate
		}
	}
	if p.Restart {
		r.show(0)
	}
	decoded := container.Frame{Data: data, DTS: r.time(r.decoded), Key: key}
	r.waiting = append(r.waiting, &frame{Place: p, Frame: decoded})
	r.decoded++
	r.show(p.Reorder)
	return nil
}

// show gives waiting frames their PTS in order of picture order count, until only keep of them have none.
func (r *Reader) show(keep int) {
	open := slices.DeleteFunc(slices.Clone(r.waiting), func(f *frame) bool { return f.placed })
	slices.SortStableFunc(open, func(a, b *frame) int { return cmp.Compare(a.Count, b.Count) })
	for _, f := range open[:max(len(open)-keep, 0)] {
		f.PTS, f.placed = r.time(r.shown), true
		r.shown++
	}
}

// Tracks implements container.Reader.
func (r *Reader) Tracks() []container.Track { return []container.Track{r.track} }

// Read implements container.Reader.
func (r *Reader) Read() (container.Frame, error) {
	for len(r.waiting) == 0 || !r.waiting[0].placed || len(r.waiting) == 1 && r.waiting[0].Field {
		if r.err != nil || len(r.waiting) > maxWaiting || r.waitingBytes > maxWaitingBytes {
			r.show(0)
			break
		}
		r.err = r.readFrame()
	}
	if len(r.waiting) == 0 {
		return container.Frame{}, r.err
	}
	f := r.waiting[0]
	r.waiting, r.waitingBytes = slices.Delete(r.waiting, 0, 1), r.waitingBytes-len(f.Data)
	return f.Frame, nil
}

// Writer is a container.Writer of one track.
type Writer struct{ out io.Writer }

func start(out io.Writer, _ []container.Track) (container.Writer, error) { return Writer{out}, nil }

// Write implements container.Writer.
func (w Writer) Write(f container.Frame) error {
	_, err := w.out.Write(f.Data)
	return err
}

// Close implements container.Writer.
func (Writer) Close() error { return nil }
