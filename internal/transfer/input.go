package transfer

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/media"
	"github.com/dccpmedia/dccpmedia/internal/media/mp4"
)

// Input is a media file that has been checked.
type Input struct {
	media.Reader
	io.Closer
	Name string
}

// Open opens the file at path.
func Open(path string) (*Input, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	var in *Input
	if err == nil {
		in, err = NewInput(path, file, info.Size())
	}
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	in.Closer = file
	return in, nil
}

// NewInput reads a file of the given size, and recognises it by its content.
func NewInput(name string, file io.ReaderAt, size int64) (*Input, error) {
	reader, err := newReader(file, size)
	if err != nil {
		return nil, fmt.Errorf("cannot send %s: %w", name, err)
	}
	return &Input{Reader: reader, Closer: io.NopCloser(nil), Name: name}, nil
}

func newReader(file io.ReaderAt, size int64) (media.Reader, error) {
	head := make([]byte, 8)
	n, err := file.ReadAt(head, 0)
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, err
	case n == 0:
		return nil, errors.New("it is empty")
	case !mp4.Recognize(head[:n]):
		return nil, errors.New("it is not an MP4 or QuickTime file")
	}
	reader, err := mp4.NewReader(file, size)
	if err != nil {
		return nil, err
	}
	if len(reader.Tracks()) == 0 {
		return nil, errors.New(strings.Join(append([]string{"it has no H.264 or AAC track"}, reader.Warnings()...), "; "))
	}
	return reader, nil
}
