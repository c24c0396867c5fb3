// Package mkv reads and writes Matroska and WebM (RFC 9559).
//
// It does without ebml-go, which takes a file that is cut short for a whole one,
// and cannot step over an element that it does not know.
//
// format.go has the tag of each codec. ebml.go has the elements that a file is made of, and track.go, sound.go and
// look.go those that describe a track. reader.go and writer.go convert between clusters and frames.
package mkv

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"math/bits"
	"slices"

	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// id names a kind of element.
type id uint32

const (
	idEBML               id = 0x1a45dfa3
	idDocType            id = 0x4282
	idDocTypeVersion     id = 0x4287
	idDocTypeReadVersion id = 0x4285
	idVoid               id = 0xec
	idSegment            id = 0x18538067

	idSeekHead     id = 0x114d9b74
	idSeek         id = 0x4dbb
	idSeekID       id = 0x53ab
	idSeekPosition id = 0x53ac

	idInfo           id = 0x1549a966
	idTimestampScale id = 0x2ad7b1
	idDuration       id = 0x4489
	idMuxingApp      id = 0x4d80
	idWritingApp     id = 0x5741

	idTracks            id = 0x1654ae6b
	idTrackEntry        id = 0xae
	idTrackNumber       id = 0xd7
	idTrackUID          id = 0x73c5
	idTrackType         id = 0x83
	idLanguage          id = 0x22b59c
	idDefaultDuration   id = 0x23e383
	idCodecID           id = 0x86
	idCodecPrivate      id = 0x63a2
	idCodecDelay        id = 0x56aa
	idSeekPreRoll       id = 0x56bb
	idVideo             id = 0xe0
	idPixelWidth        id = 0xb0
	idPixelHeight       id = 0xba
	idProjection        id = 0x7670
	idPoseYaw           id = 0x7673
	idPoseRoll          id = 0x7675
	idAudio             id = 0xe1
	idSamplingFrequency id = 0xb5
	idChannels          id = 0x9f
	idBitDepth          id = 0x6264
	idContentEncodings  id = 0x6d80
	idContentEncoding   id = 0x6240
	idCompression       id = 0x5034
	idCompAlgo          id = 0x4254
	idCompSettings      id = 0x4255

	idName          id = 0x536e
	idLanguageTag   id = 0x22b59d
	idFlagDefault   id = 0x88
	idDisplayWidth  id = 0x54b0
	idDisplayHeight id = 0x54ba
	idDisplayUnit   id = 0x54b2
	idCropBottom    id = 0x54aa
	idCropTop       id = 0x54bb
	idCropLeft      id = 0x54cc
	idCropRight     id = 0x54dd
	idColour        id = 0x55b0
	idMatrix        id = 0x55b1
	idRange         id = 0x55b9
	idTransfer      id = 0x55ba
	idPrimaries     id = 0x55bb
	idMaxCLL        id = 0x55bc
	idMaxFALL       id = 0x55bd
	idMastering     id = 0x55d0
	idRedX          id = 0x55d1 // the other seven chromaticities follow
	idLuminanceMax  id = 0x55d9
	idLuminanceMin  id = 0x55da

	idStereoMode      id = 0x53b8
	idAlphaMode       id = 0x53c0
	idAdditionMapping id = 0x41e4
	idAdditionType    id = 0x41e7
	idChapters        id = 0x1043a770
	idAttachments     id = 0x1941a469
	idAttachedFile    id = 0x61a7
	idMediaType       id = 0x4660

	idCluster        id = 0x1f43b675
	idTimestamp      id = 0xe7
	idSimpleBlock    id = 0xa3
	idBlockGroup     id = 0xa0
	idBlock          id = 0xa1
	idReferenceBlock id = 0xfb

	idCues               id = 0x1c53bb6b
	idCuePoint           id = 0xbb
	idCueTime            id = 0xb3
	idCueTrackPositions  id = 0xb7
	idCueTrack           id = 0xf7
	idCueClusterPosition id = 0xf1
)

// unknownSize is the size of an element that was written before its end was known.
const unknownSize = -1

var errDamaged = errors.New("it has a damaged Matroska element")

// Recognize reports whether a file begins like Matroska.
func Recognize(head []byte) bool { return bytes.HasPrefix(head, idEBML.appendTo(nil)) }

// readNumber reads an integer of variable width (RFC 8794 §4).
func readNumber(in io.ByteReader) (value int64, width int, _ error) {
	first, err := in.ReadByte()
	if err != nil {
		return 0, 0, err
	}
	if first == 0 {
		return 0, 0, errDamaged
	}
	width = bits.LeadingZeros8(first) + 1
	value = int64(first) & (0xff >> width)
	for range width - 1 {
		c, err := in.ReadByte()
		if err != nil {
			return 0, 0, container.CutShort(err)
		}
		value = value<<8 | int64(c)
	}
	return value, width, nil
}

// readHeader returns io.EOF only if there is not a byte of one.
func readHeader(in io.ByteReader) (_ id, size int64, headerLen int, _ error) {
	name, idWidth, err := readNumber(in)
	if err != nil {
		return 0, 0, 0, err
	}
	size, width, err := readNumber(in)
	if size == 1<<(7*width)-1 {
		size = unknownSize
	}
	if idWidth > 4 {
		err = errDamaged
	}
	return id(name | 1<<(7*idWidth)), size, idWidth + width, container.CutShort(err)
}

// body is the content of an element held in memory. That of a missing one is nil.
type body []byte

// all returns the children of one kind, as far as they make sense.
func (b body) all(kind id) (found []body) {
	for len(b) > 0 {
		name, size, headerLen, err := readHeader(bytes.NewReader(b))
		if err != nil || size < 0 || size > int64(len(b)-headerLen) {
			break
		}
		b = b[headerLen:]
		if name == kind {
			found = append(found, b[:size:size])
		}
		b = b[size:]
	}
	return found
}

func (b body) find(path ...id) body {
	for _, kind := range path {
		matches := b.all(kind)
		if matches == nil {
			return nil
		}
		b = matches[0]
	}
	return b
}

func (b body) uint() (v uint64) {
	for _, c := range b {
		v = v<<8 | uint64(c)
	}
	return v
}

// uintOr returns an element's number, or its default if it is missing.
func (b body) uintOr(otherwise uint64) uint64 {
	if b == nil {
		return otherwise
	}
	return b.uint()
}

func (b body) text() string { return string(bytes.TrimRight(b, "\x00")) }

func (b body) float() float64 {
	if len(b) == 4 {
		return float64(math.Float32frombits(uint32(b.uint())))
	}
	return math.Float64frombits(b.uint())
}

func (name id) appendTo(b []byte) []byte {
	return append(b, bytes.TrimLeft(binary.BigEndian.AppendUint32(nil, uint32(name)), "\x00")...)
}

func appendNumber(b []byte, v int64, width int) []byte {
	return append(b, binary.BigEndian.AppendUint64(nil, uint64(v)&(1<<(7*width)-1)|1<<(7*width))[8-width:]...)
}

func (name id) appendHeader(b []byte, size int) []byte {
	return appendNumber(name.appendTo(b), int64(size), (bits.Len(uint(size+1))+6)/7)
}

// of returns an element with the given content.
func (name id) of(content ...[]byte) []byte {
	joined := slices.Concat(content...)
	return append(name.appendHeader(nil, len(joined)), joined...)
}

func (name id) text(s string) []byte { return name.of([]byte(s)) }

func (name id) uint(v uint64) []byte {
	return name.of(binary.BigEndian.AppendUint64(nil, v)[bits.LeadingZeros64(v|1)/8:])
}

func (name id) float(v float64) []byte {
	return name.of(binary.BigEndian.AppendUint64(nil, math.Float64bits(v)))
}
