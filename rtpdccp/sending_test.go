package rtpdccp_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// These tests watch a sender from a bare connection.

// mediaWithin returns the RTP packets that come within d.
func mediaWithin(t *testing.T, c *transport.Conn, d time.Duration) (packets []*rtp.Packet) {
	Check(t, c.SetReadDeadline(time.Now().Add(d)))
	for {
		buf, p := make([]byte, 1500), new(rtp.Packet)
		n, err := c.Read(buf)
		if err != nil {
			return packets
		}
		if n > 1 && (buf[1] < 192 || buf[1] > 223) {
			Check(t, p.Unmarshal(buf[:n]))
			packets = append(packets, p)
		}
	}
}

func withRepair(m rtpdccp.Media) rtpdccp.Media {
	codec := h264
	codec.RepairType = repairType
	m.Send, m.Feedback = &codec, allFeedback
	return m
}

func TestANACKThatCrossedTheRepairIsIgnored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, wan, &transport.Config{CCID: transport.CCID3Thin})
		s := Must(rtpdccp.NewSession(&rtpdccp.Config{Latency: 5 * time.Second}, withRepair(sending("", p.Client))))
		defer s.Abort()
		out := s.Streams()[0]
		for n := range 50 {
			Check(t, out.WriteRTP(counted(n)))
			time.Sleep(20 * ms)
		}
		// The round trip is 50 ms.
		for _, pause := range []time.Duration{0, 30 * ms, 100 * ms} {
			time.Sleep(pause)
			writeReport(p.Server, &rtcp.TransportLayerNack{MediaSSRC: out.SSRC(),
				Nacks: []rtcp.NackPair{{PacketID: 7}}})
		}
		repairs := slices.DeleteFunc(mediaWithin(t, p.Server, time.Second), func(p *rtp.Packet) bool {
			return p.PayloadType != repairType || p.Timestamp != 7
		})
		if len(repairs) != 2 {
			t.Errorf("%d repairs for three requests, of which the second crossed one", len(repairs))
		}
	})
}

// RFC 7587 §4.1 refers to RFC 3551 §4.1 for this.
func TestOpusMarksOnlyTheStartOfATalkspurt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, wan, nil)
		opus := rtpdccp.Codec{PayloadType: 111, Name: "opus", ClockRate: 48000, Channels: 2}
		out := session(t, rtpdccp.Media{Kind: "audio", Send: &opus, Conn: p.Client}).Streams()[0]
		for _, pts := range []time.Duration{0, 20, 40, 440, 460} {
			Check(t, out.WriteFrame(rtpdccp.Frame{Data: []byte{0xfc}, PTS: pts * ms}))
		}
		var markers []bool
		for _, packet := range mediaWithin(t, p.Server, time.Second) {
			markers = append(markers, packet.Marker)
		}
		if !slices.Equal(markers, []bool{true, false, false, true, false}) {
			t.Errorf("the markers are %v", markers)
		}
	})
}

func TestTheMIDIsSentUntilThePeerReports(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, wan, nil)
		out := session(t, sending("v", p.Client)).Streams()[0]
		for n, want := range []string{"v", "v", ""} {
			Check(t, out.WriteFrame(picture(n, 10)))
			if mid := mediaWithin(t, p.Server, time.Second)[0].GetExtension(1); string(mid) != want {
				t.Errorf("packet %d has the MID %q", n, mid)
			}
			about := []uint32{out.SSRC() + 2, out.SSRC(), 0}[n]
			writeReport(p.Server, &rtcp.ReceiverReport{Reports: []rtcp.ReceptionReport{{SSRC: about}}})
			time.Sleep(100 * ms)
		}
	})
}

func TestAReceiptForUnsentPacketsConfirmsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, wan, nil)
		s := Must(rtpdccp.NewSession(&rtpdccp.Config{Lossless: true}, withRepair(sending("", p.Client))))
		defer s.Abort()
		out := s.Streams()[0]
		writePictures(t, out, 0, 1) // three packets
		for _, step := range []struct{ read, confirmed byte }{{4, 0}, {2, 2}, {1, 2}, {3, 3}} {
			time.Sleep(time.Second)
			ssrc := out.SSRC()
			writeReport(p.Server, &rtcp.ApplicationDefined{Name: "DMOK", Data: []byte{
				byte(ssrc >> 24), byte(ssrc >> 16), byte(ssrc >> 8), byte(ssrc), 0, 0, 0, step.read, 0, 0, 1, 0,
			}})
			time.Sleep(100 * ms)
			if got := out.Stats().PacketsConfirmed; got != uint64(step.confirmed) {
				t.Errorf("after a receipt for %d packets, %d are confirmed", step.read, got)
			}
		}
	})
}

func TestVideoStreamsShareTheTargetEqually(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCall(t, wan)
		second := Must(c.sender.AddStream(c.out[0]))
		Check(t, errors.Join(c.out[0].WriteFrame(picture(0, 10)), c.out[1].WriteFrame(rtpdccp.Frame{Data: []byte{1}})))
		time.Sleep(time.Second)
		alone := c.out[0].TargetBitrate()
		Check(t, second.WriteFrame(picture(0, 10)))
		if a, b := c.out[0].TargetBitrate(), second.TargetBitrate(); a != alone/2 || b != a || a <= 0 {
			t.Errorf("a target of %.0f became %.0f and %.0f", alone, a, b)
		}
	})
}

func TestWriteRTPLeavesRoomForARepair(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newVideoCall(t, wan, transport.CCID3, nil)
		const header, repairHeader = 12, 2 // RFC 3550 §5.1, RFC 4588 §4
		room := c.Client.MaxPacketSize() - header - repairHeader
		Check(t, c.out.WriteRTP(&rtp.Packet{Payload: make([]byte, room)}))
		err := c.out.WriteRTP(&rtp.Packet{Header: rtp.Header{SequenceNumber: 1}, Payload: make([]byte, room+1)})
		if size, ok := errors.AsType[*transport.SizeError](err); !ok || size.Max != room+header {
			t.Errorf("a packet whose repair would not fit: %v", err)
		}
	})
}

// RFC 5761 §4 rules out 64 to 95.
func TestPayloadTypesThatLookLikeRTCPAreRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, wan, nil)
		s := session(t, sending("", p.Client))
		for payloadType, refused := range map[uint8]bool{63: false, 64: true, 95: true, 127: false, 128: true} {
			m, codec := sending("", p.Client), h264
			codec.PayloadType, m.Send = payloadType, &codec
			if err := s.Update(m); (err != nil) != refused || refused && !strings.Contains(err.Error(), "RTCP") {
				t.Errorf("payload type %d: %v", payloadType, err)
			}
		}
	})
}
