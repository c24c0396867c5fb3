package dtlswrap

import (
	"encoding/binary"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// srtpPair returns a sender and its receiver.
func srtpPair(suite string) (sender, receiver protection) {
	a, b := Must(NewSRTPKey(suite)), Must(NewSRTPKey(suite))
	return Must(newSRTP(suites[suite].profile, a, b)), Must(newSRTP(suites[suite].profile, b, a))
}

// numbered makes packet into an RTP packet of a stream.
func numbered(packet []byte, ssrc uint32, seq int) []byte {
	copy(packet, []byte{0x80, 96})
	binary.BigEndian.PutUint16(packet[2:], uint16(seq))
	binary.BigEndian.PutUint32(packet[8:], ssrc)
	return packet
}

func BenchmarkSRTP(b *testing.B) {
	for _, suite := range []string{"AEAD_AES_128_GCM", "AES_CM_128_HMAC_SHA1_80"} {
		packet, sealed, opened := make([]byte, 1200), make([]byte, 0, 1500), make([]byte, 0, 1500)
		b.Run(suite+"/seal", func(b *testing.B) {
			sender, _ := srtpPair(suite)
			for seq := 0; b.Loop(); seq++ {
				Must(sender.seal(sealed, numbered(packet, 1, seq)))
			}
		})
		b.Run(suite+"/seal and open", func(b *testing.B) {
			sender, receiver := srtpPair(suite)
			for seq := 0; b.Loop(); seq++ {
				if _, _, err := receiver.open(opened, Must(sender.seal(sealed, numbered(packet, 1, seq)))); err != nil {
					b.Fatal(err)
				}
			}
		})
		b.Run(suite+"/forged", func(b *testing.B) {
			_, receiver := srtpPair(suite)
			for seq := 0; b.Loop(); seq++ {
				_, _, _ = receiver.open(opened, numbered(packet, 1, seq))
			}
		})
	}
}
