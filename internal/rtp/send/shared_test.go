package send_test

import (
	"bytes"
	"runtime"
	"testing"

	"github.com/pion/rtp/codecs"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// firstPayload cuts a shared frame for a new sender, and returns the memory of its first packet.
func firstPayload(t *testing.T, shared *send.Shared, description codec.SDP, data []byte, maxPayload int) []byte {
	s := newScript(t, send.Live(latency))
	format := Must(codec.New(description.Name, 1000, description.Parameters))
	Check(t, s.WriteFrame(s.now, Must(shared.Cut(format, description, data, maxPayload)), start))
	var p send.Packet
	s.Poll(s.now)
	s.Next(s.now, &p)
	t.Cleanup(func() { runtime.KeepAlive(s) })
	return p.Payload
}

func TestSendersShareAFrameOnlyIfTheyCutItAlike(t *testing.T) {
	vp8, data := codec.SDP{Name: "VP8"}, bytes.Repeat([]byte{2}, 3000)
	shared := &send.Shared{Number: 300}
	first := firstPayload(t, shared, vp8, data, 1000)
	runtime.GC()
	if alike := firstPayload(t, shared, vp8, data, 1000); &alike[0] != &first[0] {
		t.Error("the second sender has a copy")
	}
	narrow := firstPayload(t, shared, vp8, data, 500)
	if len(first) != 1000 || len(narrow) != 500 {
		t.Errorf("the payloads have %d and %d bytes", len(first), len(narrow))
	}
	for _, payload := range [][]byte{first, narrow} {
		var p codecs.VP8Packet
		if Must(p.Unmarshal(payload)); p.PictureID != 300 {
			t.Errorf("the picture ID is %d", p.PictureID)
		}
	}
}

func TestAPeerWithoutAggregationGetsItsOwnPayloads(t *testing.T) {
	const stapA = 24
	shared, data := new(send.Shared), []byte{0, 0, 1, 6, 1, 0, 0, 1, idr, 0x80}
	joined := firstPayload(t, shared, codec.SDP{Name: "H264", Parameters: "packetization-mode=1"}, data, 1000)
	single := firstPayload(t, shared, codec.SDP{Name: "H264", Parameters: "packetization-mode=0"}, data, 1000)
	if joined[0]&0x1f != stapA || !bytes.Equal(single, []byte{6, 1}) {
		t.Errorf("the first payloads are %x and %x", joined, single)
	}
}
