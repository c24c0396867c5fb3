// Package wav reads WAV files: a header, and then chunks that each have a name, a size and that many bytes.
// Its numbers are little-endian.
package wav

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/media/internal/baresound"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// Format describes WAV.
var Format = &container.Format{
	Title:     "WAV",
	Reads:     "WAV",
	Recognize: recognize,
	Open:      func(in container.Input) (container.Reader, error) { return NewReader(in.Stream) },
}

var le = binary.LittleEndian

const fileHeaderLen = 12

func recognize(head []byte) bool {
	isRIFF := bytes.HasPrefix(head, []byte("RIFF")) || bytes.HasPrefix(head, []byte("RF64"))
	return isRIFF && len(head) >= fileHeaderLen && string(head[8:12]) == "WAVE"
}

// The numbers of the codecs.
const (
	tagPCM        = 1
	tagFloat      = 3
	tagALaw       = 6
	tagMuLaw      = 7
	tagMP2        = 0x50
	tagMP3        = 0x55
	tagAC3        = 0x2000
	tagExtensible = 0xfffe // the real one follows
)

// Describe reads the body of a "fmt " chunk, which Matroska borrows.
func Describe(b []byte) (t container.Track, u codec.Unpacker, err error) {
	if len(b) < 16 {
		return t, u, errors.New("its description of the sound is damaged")
	}
	tag := le.Uint16(b)
	if tag == tagExtensible && len(b) >= 26 {
		tag = le.Uint16(b[24:])
	}
	c := map[uint16]codec.Codec{
		tagALaw: codec.ALaw, tagMuLaw: codec.MuLaw, tagMP2: codec.MPEGAudio, tagMP3: codec.MPEGAudio, tagAC3: codec.AC3,
	}[tag]
	switch {
	case tag == tagPCM:
		c, err = codec.LinearPCM(int(le.Uint16(b[14:])))
	case tag == tagFloat:
		err = codec.Unsupported("floating-point PCM")
	case c == nil:
		err = codec.Unsupported(fmt.Sprintf("WAV format %#x", tag))
	}
	if err != nil {
		return t, u, err
	}
	t, err = container.AudioTrack(c, codec.SoundConfig(le.Uint32(b[4:]), int(le.Uint16(b[2:]))))
	return t, codec.LittleEndian(c), err
}

// G711Description is the reverse of Describe, for codec.MuLaw and codec.ALaw.
func G711Description(c codec.Codec, sound codec.Sound) []byte {
	tag := uint16(tagALaw)
	if c == codec.MuLaw {
		tag = tagMuLaw
	}
	b := le.AppendUint16(nil, tag)
	b = le.AppendUint16(b, uint16(sound.Channels))
	b = le.AppendUint32(b, sound.Rate)
	b = le.AppendUint32(b, sound.Rate*uint32(sound.SampleSize))
	b = le.AppendUint16(b, uint16(sound.SampleSize))
	b = le.AppendUint16(b, 8)    // bits in a sample
	return le.AppendUint16(b, 0) // no further fields
}

// reader is a container.Reader of PCM.
type reader struct {
	container.Notes
	track    container.Track
	sound    codec.Sound
	unpacker codec.Unpacker
	data     io.LimitedReader
	sized    bool  // the file says how much data it has
	samples  int64 // read so far
}

// NewReader reads up to the sound. It reads straight through, so a pipe will do.
func NewReader(in *bufio.Reader) (container.Reader, error) {
	if _, err := in.Discard(fileHeaderLen); err != nil {
		return nil, container.CutShort(err)
	}
	r := &reader{}
	var longSize int64 // of the data in an RF64 file
	for {
		header, err := container.ReadFrameData(in, 8)
		if err != nil {
			return nil, err
		}
		name, size := string(header[:4]), int64(le.Uint32(header[4:]))
		if name == "data" {
			if size == math.MaxUint32 {
				size = longSize
			}
			return r.start(in, size)
		}
		body, err := container.ReadFrameData(in, size+size%2)
		switch {
		case err != nil:
		case name == "fmt ":
			r.track, r.unpacker, err = Describe(body)
		case name == "ds64" && size >= 16:
			longSize = int64(le.Uint64(body[8:]))
		}
		if err != nil {
			return nil, err
		}
	}
}

// start takes the size of the data. A writer to a pipe cannot know that, and gives zero or nearly 2 GiB.
func (r *reader) start(in io.Reader, size int64) (_ container.Reader, err error) {
	if r.track.Codec == nil {
		return nil, errors.New("it does not describe its sound before the data")
	}
	r.sized = size > 0 && (size < 0x7ffff000 || size > 1<<31)
	r.data = io.LimitedReader{R: in, N: math.MaxInt64}
	if r.sized {
		r.data.N = size
	}
	r.sound, err = r.track.Codec.Sound(r.track.Config)
	if err == nil && r.sound.SampleSize == 0 {
		return baresound.NewReader(bufio.NewReaderSize(&r.data, baresound.BufferLen))
	}
	return r, err
}

func (r *reader) Tracks() []container.Track { return []container.Track{r.track} }

func (r *reader) Read() (container.Frame, error) {
	data := make([]byte, container.PCMFrameSize(r.sound))
	n, err := io.ReadFull(&r.data, data)
	samples := n / r.sound.SampleSize
	if samples == 0 {
		if n > 0 || r.sized && r.data.N > 0 {
			err = container.CutShort(err)
		}
		return container.Frame{}, err
	}
	if n%r.sound.SampleSize != 0 && !r.sized { // so that the next read tells of it
		r.sized = true
	}
	pts := tick.Duration(r.samples, r.sound.Rate)
	r.samples += int64(samples)
	data, err = r.unpacker.Unpack(data[:samples*r.sound.SampleSize])
	return container.Frame{Data: data, PTS: pts, DTS: pts, Key: true}, err
}
