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
