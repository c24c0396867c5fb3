package rtpwire

import "github.com/pion/rtcp"

// A MessagePart is an APP packet with one piece of a request, or of the reply to it. The whole is cut into pieces of
// MessagePartLen bytes, and the last is padded with zeros to a multiple of four.
//
//	number (4)   size (2)   index (1)   reply (1)   piece
type MessagePart struct {
	Number  uint32 // of the request, from 1
	Size    uint16 // of the whole message
	Index   uint8
	IsReply bool
	Piece   []byte
}

const (
	messageName      = "DMMS"
	messageHeaderLen = 8

	// MessagePartLen leaves room for the rest of a compound packet within an MTU of 1280.
	MessagePartLen = 800
	// MaxMessage is the size of the largest message.
	MaxMessage = 1<<16 - 1
)

// MessageParts returns how many parts a message has. An empty message has one.
func MessageParts(size int) int { return max((size+MessagePartLen-1)/MessagePartLen, 1) }

// CutMessage returns the parts of a message of up to MaxMessage bytes.
func CutMessage(number uint32, isReply bool, message []byte) []MessagePart {
	parts := make([]MessagePart, MessageParts(len(message)))
	for i := range parts {
		rest := message[i*MessagePartLen:]
		piece := rest[:min(len(rest), MessagePartLen)]
		parts[i] = MessagePart{number, uint16(len(message)), uint8(i), isReply, piece}
	}
	return parts
}

// Packet returns m as sent by ssrc.
func (m MessagePart) Packet(ssrc uint32) *rtcp.ApplicationDefined {
	data := be.AppendUint32(nil, m.Number)
	data = be.AppendUint16(data, m.Size)
	data = append(data, m.Index, 0)
	if m.IsReply {
		data[messageHeaderLen-1] = 1
	}
	data = append(data, m.Piece...)
	data = append(data, make([]byte, -len(data)&3)...)
	return &rtcp.ApplicationDefined{SSRC: ssrc, Name: messageName, Data: data}
}

// ParseMessagePart reports false for any other packet, and for a piece that is not where or as long as it should be.
func ParseMessagePart(p *rtcp.ApplicationDefined) (MessagePart, bool) {
	if !isApp(p, messageName, messageHeaderLen) {
		return MessagePart{}, false
	}
	m := MessagePart{Number: be.Uint32(p.Data), Size: be.Uint16(p.Data[4:]), Index: p.Data[6], IsReply: p.Data[7] != 0}
	length := min(int(m.Size)-int(m.Index)*MessagePartLen, MessagePartLen)
	if int(m.Index) >= MessageParts(int(m.Size)) || len(p.Data) < messageHeaderLen+length {
		return MessagePart{}, false
	}
	m.Piece = p.Data[messageHeaderLen:][:length]
	return m, true
}

// A MessageJoiner puts the parts of one message together, in any order. The zero value is ready.
type MessageJoiner struct {
	number  uint32
	message []byte
	has     []bool // by index
	missing int
}

// Add returns the message when it has taken the last part that was missing. A part of a later message starts that
// one, and other parts are ignored.
func (j *MessageJoiner) Add(m MessagePart) (message []byte, isWhole bool) {
	if m.Number > j.number {
		count := MessageParts(int(m.Size))
		*j = MessageJoiner{number: m.Number, message: make([]byte, m.Size), has: make([]bool, count), missing: count}
	}
	if j.missing == 0 || m.Number != j.number || int(m.Size) != len(j.message) || j.has[m.Index] {
		return nil, false
	}
	copy(j.message[int(m.Index)*MessagePartLen:], m.Piece)
	j.has[m.Index] = true
	j.missing--
	return j.message, j.missing == 0
}
