package codec

// SDP gives an AAC stream one config, but a broadcast may change its sample rate or its channels. By this project's
// convention, each frame from such a change on keeps its ADTS header (ISO/IEC 14496-3 §1.A.2), which overrides the
// config. No raw frame of sound begins like that header, since its first three bits would end the frame.

// CutADTS returns the config in a frame's ADTS header, and the frame without the header. If the frame has none, the
// config is nil.
func CutADTS(frame []byte) (config, raw []byte) {
	const shortHeaderLen, checksumLen = 7, 2
	if len(frame) < shortHeaderLen || frame[0] != 0xff || frame[1]&0xf6 != 0xf0 {
		return nil, frame
	}
	headerLen := shortHeaderLen
	if frame[1]&1 == 0 {
		headerLen += checksumLen
	}
	object := frame[2]>>6 + 1
	rate := frame[2] >> 2 & 0xf
	channels := frame[2]&1<<2 | frame[3]>>6
	return []byte{object<<3 | rate>>1, rate<<7 | channels<<3}, frame[min(headerLen, len(frame)):]
}

// adtsFields returns the object type, the index of the sample rate and the number of the channels' layout.
func adtsFields(config []byte) (object, rate, channels byte) {
	return config[0] >> 3, config[0]&7<<1 | config[1]>>7, config[1] >> 3 & 0xf
}

// FitsADTS reports whether an ADTS header can say all that a decoder needs of a config.
func FitsADTS(config []byte) bool {
	const mostObject, mostRate, mostChannels = 4, 12, 7
	if len(config) < 2 {
		return false
	}
	object, rate, channels := adtsFields(config)
	hasUsualFrames := config[1]&7 == 0
	return object >= 1 && object <= mostObject && rate <= mostRate && channels >= 1 && channels <= mostChannels &&
		hasUsualFrames
}

// AddADTS is the reverse of CutADTS. It returns a frame as it is if that has a header already, or cannot have one.
func AddADTS(config, raw []byte) []byte {
	const headerLen, mostSize = 7, 1<<13 - 1
	size := headerLen + len(raw)
	if own, _ := CutADTS(raw); own != nil || len(raw) == 0 || size > mostSize || !FitsADTS(config) {
		return raw
	}
	object, rate, channels := adtsFields(config)
	header := []byte{
		0xff, 0xf1, // no checksum
		(object-1)<<6 | rate<<2 | channels>>2,
		channels<<6 | byte(size>>11),
		byte(size >> 3),
		byte(size<<5) | 0x1f, 0xfc, // the rate is variable, and there is one block
	}
	return append(header, raw...)
}
