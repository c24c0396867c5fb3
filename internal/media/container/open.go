package container

import (
	"bufio"
	"errors"
	"io"
	"strings"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/media"
	"github.com/dccpmedia/dccpmedia/internal/media/annexb"
	"github.com/dccpmedia/dccpmedia/internal/media/ivf"
	"github.com/dccpmedia/dccpmedia/internal/media/mkv"
	"github.com/dccpmedia/dccpmedia/internal/media/mp4"
	"github.com/dccpmedia/dccpmedia/internal/media/ogg"
	"github.com/dccpmedia/dccpmedia/internal/media/ts"
)

// How far to read ahead for a track that lags. A pipe may be live, and then this
// is delay. An MP4 fragment has all of one track before any of the next.
const (
	pipePatience = time.Second
	filePatience = 20 * time.Second
)

const bufferSize = 64 << 10

// Options are what a file may not say for itself.
type Options struct {
	// FrameRate is that of a bare H.264 or H.265 stream. Zero means its own, or 25.
	FrameRate float64
}

// OpenFile checks a file for being whole, and returns its frames in order of DTS.
func OpenFile(file io.ReaderAt, size int64, o Options) (media.Reader, error) {
	return open(io.NewSectionReader(file, 0, size), io.NewSectionReader(file, 0, size), o)
}

// OpenPipe is OpenFile for what can only be read once.
func OpenPipe(pipe io.Reader, o Options) (media.Reader, error) { return open(pipe, nil, o) }

// open reads from stream. file, if there is one, has the same bytes.
func open(stream io.Reader, file *io.SectionReader, o Options) (media.Reader, error) {
	in := bufio.NewReaderSize(stream, bufferSize)
	head, err := in.Peek(ts.HeadLen)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	patience := filePatience
	if file == nil && !mp4.Recognize(head) {
		patience = pipePatience
	}

	var r media.Reader
	var check func(io.ReaderAt, int64) error
	switch {
	case len(head) == 0:
		return nil, errors.New("it is empty")
	case mp4.Recognize(head) && file != nil:
		r, err = mp4.NewReader(file, file.Size())
		patience = 0
	case mp4.Recognize(head):
		r, err = mp4.NewPipeReader(in)
	case mkv.Recognize(head):
		r, err = mkv.NewReader(in)
		check = mkv.Check
	case ivf.Recognize(head):
		r, err = ivf.NewReader(in)
		check = ivf.Check
	case ogg.Recognize(head):
		r, err = ogg.NewReader(in)
		check = ogg.Check
	case ts.Recognize(head):
		r, err = ts.NewReader(in)
		check = ts.Check
	case annexb.Recognize(head):
		r, err = annexb.NewReader(in, o.FrameRate)
	default:
		return nil, errors.New("it is not MP4, MOV, Matroska, WebM, MPEG-TS, IVF, Ogg, bare H.264 or H.265, or SDP")
	}
	if err == nil && check != nil && file != nil {
		err = check(file, file.Size())
	}
	if err != nil {
		return nil, err
	}
	if len(r.Tracks()) == 0 {
		return nil, errors.New(strings.Join(append([]string{"it has no H.264, H.265, VP8, VP9, AV1, AAC or Opus track"}, r.Warnings()...), "; "))
	}
	return prime(media.Interleave(r, patience))
}

// primed is a reader whose first frame has been read, to show that there is one.
type primed struct {
	media.Reader
	first *media.Frame
}

func prime(r media.Reader) (media.Reader, error) {
	f, err := r.Read()
	if errors.Is(err, io.EOF) {
		return nil, errors.New("it has no frames")
	} else if err != nil {
		return nil, err
	}
	return &primed{r, &f}, nil
}

func (p *primed) Read() (media.Frame, error) {
	if f := p.first; f != nil {
		p.first = nil
		return *f, nil
	}
	return p.Reader.Read()
}
