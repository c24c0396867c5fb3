package mp4

import (
	"encoding/binary"
	"errors"
	"fmt"

	gomp4 "github.com/abema/go-mp4"

	"github.com/dccpmedia/dccpmedia/internal/media"
	"github.com/dccpmedia/dccpmedia/internal/nal"
)

// The size of the fields before the boxes in a sample entry. QuickTime has longer
// versions of the one for sound.
const visualFields = 78

var audioFields = map[uint16]int{0: 28, 1: 44, 2: 64}

type unsupportedCodec string

func (c unsupportedCodec) Error() string {
	return fmt.Sprintf("its format, %q, cannot be carried", string(c))
}
func (unsupportedCodec) Unwrap() error { return errors.ErrUnsupported }

// describe reads the codec from the track's stsd box.
func (t *track) describe(stsd box) error {
	entries := stsd.after(8).children()
	if len(entries) == 0 {
		return unsupportedCodec("")
	}
	switch entry := entries[0]; entry.kind {
	case "avc1", "avc3":
		return t.describeH264(entry.after(visualFields).find("avcC").body)
	case "mp4a":
		return t.describeAAC(entry)
	default:
		return unsupportedCodec(entry.kind)
	}
}

// describeH264 reads an avcC box. go-mp4 refuses those whose optional tail
// disagrees with their profile, which real files' do.
func (t *track) describeH264(b []byte) error {
	errDamaged := errors.New("the avcC box is missing or damaged")
	if len(b) < 6 {
		return errDamaged
	}
	t.Codec, t.lengthSize, b = media.H264, int(b[4]&3)+1, b[5:]
	for _, countMask := range []byte{0x1f, 0xff} { // the SPSs, then the PPSs
		if len(b) == 0 {
			return errDamaged
		}
		count := b[0] & countMask
		for b = b[1:]; count > 0; count-- {
			if len(b) < 2 || len(b) < 2+int(binary.BigEndian.Uint16(b)) {
				return errDamaged
			}
			end := 2 + int(binary.BigEndian.Uint16(b))
			t.Config, b = nal.Append(t.Config, b[2:end]), b[end:]
		}
	}
	return nil
}

func (t *track) describeAAC(entry box) error {
	if len(entry.body) < audioFields[0] {
		return errors.New("the mp4a box is damaged")
	}
	entry = entry.after(audioFields[binary.BigEndian.Uint16(entry.body[8:])])
	b := entry.find("esds")
	if b.body == nil {
		b = entry.find("wave", "esds")
	}
	var esds gomp4.Esds
	if err := b.decode(&esds); err != nil {
		return err
	}
	for _, d := range esds.Descriptors {
		if c := d.DecoderConfigDescriptor; c != nil {
			// MPEG-4 audio, and the three AAC profiles of MPEG-2.
			if kind := c.ObjectTypeIndication; kind != 0x40 && (kind < 0x66 || kind > 0x68) {
				return unsupportedCodec(fmt.Sprintf("mp4a.%02x", kind))
			}
		}
		if d.Tag == gomp4.DecSpecificInfoTag {
			t.Codec, t.Config = media.AAC, d.Data
		}
	}
	if _, err := media.ParseAAC(t.Config); err != nil {
		return unsupportedCodec(fmt.Sprintf("mp4a with the configuration %.16x", t.Config))
	}
	return nil
}
