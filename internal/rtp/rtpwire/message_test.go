package rtpwire

import (
	"testing"

	"github.com/pion/rtcp"
)

func FuzzMessageParts(f *testing.F) {
	whole := CutMessage(1, false, make([]byte, 900))
	f.Add(whole[0].Packet(1).Data, whole[1].Packet(1).Data)
	f.Add(whole[1].Packet(1).Data[:20], []byte{0, 0, 0, 1, 0, 4, 9, 0, 1, 2, 3, 4}) // too short; beyond the end
	f.Add(CutMessage(1, false, []byte("small"))[0].Packet(1).Data, whole[1].Packet(1).Data)
	f.Add(whole[0].Packet(1).Data, CutMessage(1, false, make([]byte, 9000))[10].Packet(1).Data)
	f.Fuzz(func(t *testing.T, first, second []byte) {
		var joiner MessageJoiner
		taken := 0
		for _, data := range [][]byte{first, second} {
			part, ok := ParseMessagePart(&rtcp.ApplicationDefined{Name: messageName, Data: data})
			if !ok {
				continue
			}
			taken += len(part.Piece)
			if message, isWhole := joiner.Add(part); isWhole && len(message) > taken {
				t.Errorf("%d bytes made a message of %d", taken, len(message))
			}
		}
	})
}
