package recv_test

import (
	"slices"
	"testing"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func TestAMissingFrameHoldsBackTheRestOfItsGroup(t *testing.T) {
	const idr, reference = 0x65, 0x41 // H.264 NAL headers
	for name, c := range map[string]struct {
		afterGap bool // the second frame follows one that is lost whole
		room     int  // for the second frame
		want     []int64
	}{
		"nothing is missing":   {false, recv.MaxFrameCost, []int64{0, 1, 2, 3}},
		"a frame is lost":      {true, recv.MaxFrameCost, []int64{0, 3}},
		"a frame does not fit": {false, 1, []int64{0, 3}},
	} {
		a := recv.NewAssembler(Must(codec.New("H264", 90000, "packetization-mode=1")))
		var got []int64
		for i, header := range []byte{idr, reference, reference, idr} {
			p := recv.Packet{Packet: &rtp.Packet{Payload: []byte{header, 0x80}}}
			p.Timestamp = uint32(i)
			p.Marker = true
			room := recv.MaxFrameCost
			if i == 1 {
				p.AfterGap = c.afterGap
				room = c.room
			}
			a.Push(p, room)
			if frame, ok := a.Pop(); ok {
				got = append(got, frame.Timestamp)
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: the frames %v come out, want %v", name, got, c.want)
		}
	}
}
