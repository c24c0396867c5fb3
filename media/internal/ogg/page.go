// Package ogg reads and writes Ogg Opus (RFC 3533, RFC 7845).
//
// page.go has the pages that a file is made of. reader.go and writer.go convert between those and Opus packets,
// and tags.go has the label.
package ogg

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// Format describes Ogg Opus.
var Format = &container.Format{
	Title:    "Ogg",
	Names:    []string{"opus", "ogg", "oga"},
	Codecs:   []codec.Codec{codec.Opus, codec.MultiOpus},
	OneTrack: true,
	Keeps:    container.KeepsLabel,
	Start: func(out io.Writer, tracks []container.Track) (container.Writer, error) {
		return NewWriter(out, tracks[0])
	},
	Reads:        "Ogg",
	MayStartLate: true,
	Recognize:    Recognize,
	Open:         func(in container.Input) (container.Reader, error) { return NewReader(in.Stream) },
	Check:        Check,
}

// page is an Ogg page. Its numbers are little-endian:
//
//	"OggS" 0 flags granule (8) serial (4) sequence (4) CRC (4) segments (1) lacing data
type page struct {
	flags            byte
	granule          int64
	serial, sequence uint32
	lacing, data     []byte
}

const (
	flagContinued = 1
	flagFirst     = 2
	flagLast      = 4

	pageHeaderLen = 27
	crcAt         = 22
	fullSegment   = 255 // the packet goes on in the next
)

var le = binary.LittleEndian

// Recognize reports whether a file begins like Ogg.
func Recognize(head []byte) bool { return bytes.HasPrefix(head, []byte("OggS")) }

// Check fails if a file has a damaged page. One that ends within a page is read as far as it goes.
func Check(file io.ReaderAt, size int64) error {
	for in := bufio.NewReader(io.NewSectionReader(file, 0, size)); ; {
		if _, err := readPage(in); errors.Is(err, io.EOF) || errors.Is(err, container.ErrCutShort) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func readPage(in io.Reader) (p page, err error) {
	h := make([]byte, pageHeaderLen)
	if n, err := io.ReadFull(in, h); err != nil && n > 0 {
		return p, container.CutShort(err)
	} else if err != nil {
		return p, err
	}
	p = page{flags: h[5], granule: int64(le.Uint64(h[6:])), serial: le.Uint32(h[14:]), sequence: le.Uint32(h[18:])}
	p.lacing, err = container.ReadFrameData(in, int64(h[26]))
	if err != nil {
		return p, err
	}
	var size int64
	for _, n := range p.lacing {
		size += int64(n)
	}
	p.data, err = container.ReadFrameData(in, size)
	if err == nil && !bytes.HasPrefix(p.appendTo(nil), h) {
		err = errors.New("it has a damaged Ogg page")
	}
	return p, err
}

func (p page) appendTo(b []byte) []byte {
	start := len(b)
	b = le.AppendUint64(append(b, 'O', 'g', 'g', 'S', 0, p.flags), uint64(p.granule))
	b = le.AppendUint32(le.AppendUint32(le.AppendUint32(b, p.serial), p.sequence), 0)
	b = append(append(append(b, byte(len(p.lacing))), p.lacing...), p.data...)
	var crc uint32
	for _, c := range b[start:] {
		crc = crc<<8 ^ crcTable[byte(crc>>24)^c]
	}
	le.PutUint32(b[start+crcAt:], crc)
	return b
}

// crcTable is for Ogg's CRC, whose bits run the other way from hash/crc32's.
var crcTable = func() (table [256]uint32) {
	for i := range table {
		crc := uint32(i) << 24
		for range 8 {
			crc = crc<<1 ^ crc>>31*0x04c11db7
		}
		table[i] = crc
	}
	return table
}()
