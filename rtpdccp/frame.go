package rtpdccp

import "time"

// Frame is one picture, or one unit of audio.
type Frame struct {
	// Data is an access unit in Annex B form for H.264 and H.265, a temporal unit for
	// AV1, a frame for VP8 and VP9, a packet for Opus, and raw for AAC.
	// MPEG audio and AC-3 keep their headers. PCM is whole samples, the high byte first,
	// and must fit one packet.
	Data []byte
	// PTS is when to present the frame. All the streams of a session share one
	// time line, and the receiver gets the sender's values.
	PTS time.Duration
	// Keyframe says that decoding can start here. WriteFrame sees that in the data of
	// a usual keyframe, so it needs setting only for any other place to start.
	Keyframe bool
	// Orientation says how to show a picture. It reaches the peer if the section
	// has ExtensionOrientation.
	Orientation Orientation
	// Entered tells WriteFrame when a live source gave the frame. Config.Latency runs
	// from then, whatever the PTS says. Leave it zero for a file.
	Entered time.Time
	// Due is set by ReadFrame. It is the frame's deadline: Config.Latency after it
	// entered the sender, plus the path's least delay. Frames that are passed on at
	// that time have a steady delay. Without ExtensionTiming it is judged by the
	// timestamps.
	Due time.Time
}

// Orientation is what to do to a decoded picture before showing it.
type Orientation struct {
	// Rotation is clockwise, in degrees: 0, 90, 180 or 270.
	Rotation int
	// Flip mirrors the picture left to right, after the rotation.
	Flip bool
}
