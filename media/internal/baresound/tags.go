package baresound

import (
	"bytes"
	"encoding/binary"
	"io"
	"math/bits"

	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

var id3Signature = []byte("ID3")

const id3HeaderLen = 10

// sevenBitNumber reads a size that uses the low seven bits of each byte.
func sevenBitNumber(b []byte) (n int64) {
	for _, c := range b {
		n = n<<7 | int64(c&0x7f)
	}
	return n
}

// skipID3 passes over an ID3v2 tag, and notes its pictures and chapters.
func (r *Reader) skipID3() error {
	const hasFooter = 0x10
	header, err := container.ReadFrameData(r.in, id3HeaderLen)
	if err != nil {
		return err
	}
	version := header[3]
	tag := &io.LimitedReader{R: r.in, N: sevenBitNumber(header[6:])}
	if header[5]&hasFooter != 0 {
		tag.N += id3HeaderLen
	}
	for {
		name, size := readID3Frame(tag, version)
		if size == 0 {
			break
		}
		switch name {
		case "APIC", "PIC":
			r.NoteExtra(container.CoverArt)
		case "CHAP":
			r.NoteExtra(container.Chapters)
		}
		_, _ = io.CopyN(io.Discard, tag, size) // the copy below meets the same error
	}
	_, err = io.CopyN(io.Discard, tag, tag.N)
	return container.CutShort(err)
}

// readID3Frame reads the header of one of a tag's fields. The size is zero after the last.
func readID3Frame(tag io.Reader, version byte) (name string, size int64) {
	const oldHeaderLen = 6
	if version == 2 {
		b, _ := container.ReadFrameData(tag, oldHeaderLen)
		return string(b[:3]), int64(binary.BigEndian.Uint32(b[2:]) & 0xffffff)
	}
	b, _ := container.ReadFrameData(tag, id3HeaderLen)
	if version == 3 {
		return string(b[:4]), int64(binary.BigEndian.Uint32(b[4:]))
	}
	return string(b[:4]), sevenBitNumber(b[4:8])
}

// readInfoFrame reports whether an MP3 file's first frame holds an encoder's notes instead of sound. The delay
// is how many samples a player is then to throw away at the start.
func readInfoFrame(frame []byte) (delay int64, isInfo bool) {
	const decoderDelay = 529
	// The notes follow the side information, whose size depends on the version and the channels.
	for _, at := range []int{4 + 9, 4 + 17, 4 + 32} {
		notes := frame[min(at, len(frame)):]
		if bytes.HasPrefix(notes, []byte("VBRI")) {
			return 0, true
		}
		if len(notes) < 8 || string(notes[:4]) != "Xing" && string(notes[:4]) != "Info" {
			continue
		}
		// Three of the optional fields have four bytes, and the table for seeking has a hundred.
		const hasTable = 4
		flags := notes[7] & 0xf
		skipped := 8 + 4*bits.OnesCount8(flags&^hasTable) + 100*bits.OnesCount8(flags&hasTable)
		encoder := notes[min(skipped, len(notes)):]
		if len(encoder) < 24 || string(encoder[:4]) != "LAME" && string(encoder[:3]) != "Lav" {
			return 0, true
		}
		return int64(binary.BigEndian.Uint16(encoder[21:])>>4) + decoderDelay, true
	}
	return 0, false
}
