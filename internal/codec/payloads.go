package codec

import "bytes"

// This file keeps copies and allocations off the path of each packet.

// A copier is a Format whose results never point into what it was given.
type copier interface{ copies() }

// copyingFormat is part of each such format.
type copyingFormat struct{}

func (copyingFormat) copies() {}

// Cut is f.Packetize, with payloads that do not point into frame.
func Cut(f Format, frame []byte, size int) ([][]byte, error) {
	if _, ok := f.(copier); !ok {
		frame = bytes.Clone(frame)
	}
	return f.Packetize(frame, size)
}

// Join is f.Depacketize, with frames that do not point into payloads.
func Join(f Format, payloads [][]byte) ([]Frame, error) {
	frames, err := f.Depacketize(payloads)
	if _, ok := f.(copier); !ok {
		for i := range frames {
			frames[i].Data = bytes.Clone(frames[i].Data)
		}
	}
	return frames, err
}

// payloadList holds the payloads of one frame in one buffer.
type payloadList struct {
	buf      []byte
	start    int // of the payload that is being written
	payloads [][]byte
}

// newPayloadList makes room for a frame that is cut at size, and also at the end of each of its parts.
func newPayloadList(frameLen, parts, size int) payloadList {
	const longestHeader = 8
	count := frameLen/max(size-longestHeader, 1) + parts
	return payloadList{buf: make([]byte, 0, frameLen+count*longestHeader), payloads: make([][]byte, 0, count)}
}

// write adds to the present payload.
func (l *payloadList) write(b ...byte) { l.buf = append(l.buf, b...) }

// end finishes it.
func (l *payloadList) end() {
	end := len(l.buf)
	l.payloads = append(l.payloads, l.buf[l.start:end:end])
	l.start = end
}

// add makes a whole payload.
func (l *payloadList) add(header, data []byte) {
	l.write(header...)
	l.write(data...)
	l.end()
}
