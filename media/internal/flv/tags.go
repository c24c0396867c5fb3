package flv

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// What a tag holds. Only the enhanced kind has frames without an offset.
const (
	holdsRecord             = 0
	holdsFrame              = 1
	holdsFrameWithoutOffset = 3
)

var (
	errDamaged = errors.New("it has a damaged FLV tag")
	errChanges = errors.New("it changes its codec or settings on the way")
)

// videoCodecs has the numbers of plain tags, and the four characters of enhanced ones.
var videoCodecs = map[string]codec.Codec{
	"7": codec.H264, "12": codec.H265,
	"avc1": codec.H264, "hvc1": codec.H265, "vp08": codec.VP8, "vp09": codec.VP9, "av01": codec.AV1,
}

func (t *track) readVideo(b []byte) (f container.Frame, err error) {
	const enhanced, keyframe, command, headerLen = 0x80, 1, 5, 5
	frameKind := b[0] >> 4 & 7
	if frameKind == command {
		return f, nil
	}
	if len(b) < headerLen {
		return f, errDamaged
	}
	name, holds, offset, data := fmt.Sprint(b[0]&0xf), b[1], b[2:headerLen], b[headerLen:]
	if b[0]&enhanced != 0 {
		name = string(b[1:headerLen])
		holds = b[0] & 0xf
		offset = nil
	}
	c := videoCodecs[name]
	switch {
	case c == nil:
		return f, codec.Unsupported("FLV video " + name)
	case t.begun && c != t.Codec:
		return f, errChanges
	case holds == holdsRecord && len(data) > 0:
		return f, t.takeRecord(c, data)
	case holds != holdsFrame && holds != holdsFrameWithoutOffset:
		return f, nil
	case offset == nil && holds == holdsFrame && c.Facts().Syntax != 0 && len(data) >= 3:
		offset, data = data[:3], data[3:]
	}
	t.Codec = c
	if offset != nil {
		f.PTS = time.Duration(int32(uint24(offset)<<8)>>8) * time.Millisecond
	}
	f.Key = frameKind == keyframe
	f.Data, err = t.unpacker.Unpack(data)
	if t.newSets && f.Key {
		f.Data = c.NewConfigKeeper(t.unpacker.Config).Complete(f.Data, true)
		t.newSets = false
	}
	return f, err
}

func (t *track) takeRecord(c codec.Codec, record []byte) (err error) {
	t.unpacker, err = c.NewUnpacker(record)
	t.newSets = t.begun
	if !t.begun {
		t.Track = container.Track{Codec: c, Config: t.unpacker.Config}
	}
	return err
}

// The numbers of the kinds of sound.
const (
	soundPCM             = 0 // in the writer's byte order, which was always the little-endian one
	soundMP3             = 2
	soundLittleEndianPCM = 3
	soundALaw            = 7
	soundMuLaw           = 8
	soundAAC             = 10
	soundLowMP3          = 14
)

func (t *track) readAudio(b []byte) (f container.Frame, err error) {
	rate := []uint32{5512, 11025, 22050, 44100}[b[0]>>2&3]
	bits := 8 << (b[0] >> 1 & 1)
	channels := 1 + int(b[0]&1)
	data := b[1:]
	var c codec.Codec
	var config []byte
	switch kind := b[0] >> 4; kind {
	case soundAAC:
		if len(data) < 2 || data[0] != holdsRecord && t.Codec != codec.AAC {
			return f, nil
		}
		if data[0] == holdsRecord {
			return f, t.setSound(codec.AAC, data[1:])
		}
		return container.Frame{Data: codec.AddADTS(t.laterAAC, data[1:]), Key: true}, nil
	case soundMP3, soundLowMP3:
		header, ok := codec.ParseMPEGAudio(data)
		if !ok {
			return f, nil
		}
		c = codec.MPEGAudio
		config = header.Config
	case soundPCM, soundLittleEndianPCM:
		c, err = codec.LinearPCM(bits)
		config = codec.SoundConfig(rate, channels)
	case soundALaw, soundMuLaw:
		c = map[byte]codec.Codec{soundALaw: codec.ALaw, soundMuLaw: codec.MuLaw}[kind]
		config = codec.SoundConfig(8000, channels)
	default:
		err = codec.Unsupported(fmt.Sprint("FLV sound ", kind))
	}
	if err != nil {
		return f, err
	}
	data, err = codec.LittleEndian(c).Unpack(data)
	return container.Frame{Data: data, Key: true}, cmp.Or(err, t.setSound(c, config))
}

// setSound refuses a change, which SDP could not follow. Frames of MP3 describe themselves, so those may change, and
// frames of AAC can be made to.
func (t *track) setSound(c codec.Codec, config []byte) (err error) {
	switch {
	case !t.begun:
		t.Track, err = container.AudioTrack(c, config)
	case c != t.Codec:
		err = errChanges
	case t.laterAAC == nil && (c == codec.MPEGAudio || bytes.Equal(config, t.Config)):
	case c == codec.AAC && codec.FitsADTS(config):
		t.laterAAC = config
	default:
		err = errChanges
	}
	return err
}
