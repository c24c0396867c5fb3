package mkv

import (
	"math"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// track is one that is being read.
type track struct {
	container.Track
	number    int64
	unpacker  codec.Unpacker
	stripped  []byte        // what each frame has lost from its start
	delay     time.Duration // to take off its times
	frameTime time.Duration // for laced frames
	clock     *container.DecodeClock
}

func readTrack(entry body) (t *track, err error) {
	t = &track{
		number:    int64(entry.find(idTrackNumber).uint()),
		delay:     time.Duration(entry.find(idCodecDelay).uint()),
		frameTime: time.Duration(entry.find(idDefaultDuration).uint()),
	}
	name, private := entry.find(idCodecID).text(), []byte(entry.find(idCodecPrivate))
	t.Codec = codecOf(name)
	switch {
	case t.Codec == nil || !codec.IsVideo(t.Codec):
		err = t.readSound(name, private, entry.find(idAudio))
	case len(private) > 0: // Chrome leaves it out for H.264, and stores frames with start codes
		t.unpacker, err = t.Codec.NewUnpacker(private)
		t.Config = t.unpacker.Config
	}
	if err != nil {
		return nil, err
	}
	t.Orientation = orientationOf(entry.find(idVideo, idProjection))
	t.Look = lookOf(entry.find(idVideo))
	t.Label = labelOf(entry)

	const headerStripping = 3
	for i, encoding := range entry.find(idContentEncodings).all(idContentEncoding) {
		if i > 0 || encoding.find(idCompression, idCompAlgo).uint() != headerStripping {
			return nil, codec.Unsupported("encrypted or compressed " + name)
		}
		t.stripped = encoding.find(idCompression, idCompSettings)
	}
	return t, err
}

// orientationOf reads a flat projection: a yaw of 180° mirrors, and then the roll
// turns anticlockwise.
func orientationOf(projection body) container.Orientation {
	return container.Orientation{
		Mirror: math.Abs(projection.find(idPoseYaw).float()) == 180,
		Turns:  int(math.Round(-projection.find(idPoseRoll).float()/90)) & 3,
	}
}

func projectionOf(o container.Orientation) []byte {
	if o == (container.Orientation{}) {
		return nil
	}
	var yaw float64
	if o.Mirror {
		yaw = 180
	}
	return idProjection.of(idPoseYaw.float(yaw), idPoseRoll.float([]float64{0, -90, 180, 90}[o.Turns]))
}

// trackEntry also returns the track's CodecDelay. A block cannot have a time
// before zero, so the delay covers those, as well as Opus's pre-skip.
func trackEntry(number uint64, t container.Track) (_ []byte, delay time.Duration, _ error) {
	const video, audio = 1, 2
	kind := uint64(audio)
	codecID := tags[t.Codec].codecID
	var private, details []byte
	if codec.IsVideo(t.Codec) {
		kind = video
		private = t.Picture.Record
		width, height := idPixelWidth.uint(uint64(t.Picture.Width)), idPixelHeight.uint(uint64(t.Picture.Height))
		details = idVideo.of(width, height, displayElements(t), colourElement(t.Look), projectionOf(t.Orientation))
	} else {
		sound, err := t.Codec.Sound(t.Config)
		if err != nil {
			return nil, 0, err
		}
		delay = sound.Delay
		codecID, private, details = soundElements(t, sound)
	}
	if early := -t.Start.Round(writeScale); early > delay.Round(writeScale) {
		delay = early
	}
	if delay > 0 {
		details = append(details, idCodecDelay.uint(uint64(delay))...)
	}
	if !tags[t.Codec].noPrivate {
		details = append(idCodecPrivate.of(private), details...)
	}
	return idTrackEntry.of(idTrackNumber.uint(number), idTrackUID.uint(number), idTrackType.uint(kind),
		labelElements(t.Label), idCodecID.text(codecID), details), delay, nil
}
