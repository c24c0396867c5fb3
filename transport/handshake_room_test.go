package transport_test

import (
	"bytes"
	"fmt"
	"math"
	"testing"
	"testing/synctest"

	"github.com/dccpmedia/dccpmedia/transport"
)

func TestAnyResponseRoomLeavesTheHandshakeDataAlone(t *testing.T) {
	// A Response fits an MTU of 1280, less IPv4 and UDP, and less 192 bytes for its header.
	const mostRoom = 1280 - 28 - 192
	for _, room := range []int{1000, 2000, 2901, 3000, 4096, 1 << 20, math.MaxInt} {
		for _, sent := range [][]byte{nil, []byte("hello"), bytes.Repeat([]byte{9}, 1024)} {
			t.Run(fmt.Sprintf("room for %d, %d sent", room, len(sent)), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					var answer []byte
					if sent != nil {
						answer = bytes.Repeat([]byte{7}, min(room, mostRoom))
					}
					multipath := &transport.Multipath{}
					calling := &transport.Config{RequestData: sent, ResponseRoom: room, Multipath: multipath}
					listening := &transport.Config{
						Multipath: multipath,
						OnRequest: func(*transport.Conn, []byte, int) []byte { return answer },
					}
					client, server := open(t, calling, listening, wan)
					if got := server.Handshake().Data; !bytes.Equal(got, sent) {
						t.Errorf("the server got %d bytes", len(got))
					}
					if got := client.Handshake().Data; !bytes.Equal(got, answer) {
						t.Errorf("the client got %d bytes of %d", len(got), len(answer))
					}
				})
			})
		}
	}
}
