package rtpdccp_test

import (
	"bytes"
	"encoding/binary"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// ownSSRC stands for the session's random SSRC in a fuzzed packet.
const ownSSRC = "SSRC"

// peerScript returns one of each packet that a session acts on, each after a pause in
// units of 10 ms and its length.
func peerScript() (script []byte) {
	own := binary.BigEndian.Uint32([]byte(ownSSRC))
	media := func(ssrc uint32, payloadType uint8, seq uint16, payload string) []byte {
		header := rtp.Header{Version: 2, Marker: true, SSRC: ssrc, PayloadType: payloadType, SequenceNumber: seq,
			Timestamp: 3000 * uint32(seq)}
		_ = header.SetExtension(1, []byte("v"))
		return Must((&rtp.Packet{Header: header, Payload: []byte(payload)}).Marshal())
	}
	control := func(packets ...rtcp.Packet) []byte { return Must(rtcp.Marshal(packets)) }
	for _, p := range [][]byte{
		control(&rtcp.SenderReport{SSRC: 2, NTPTime: 1 << 40, PacketCount: 4,
			Reports: []rtcp.ReceptionReport{{SSRC: own, TotalLost: 1}}},
			&rtcp.SourceDescription{Chunks: []rtcp.SourceDescriptionChunk{{Source: 2,
				Items: []rtcp.SourceDescriptionItem{{Type: 15, Text: "v"}}}}},
			&rtcp.ApplicationDefined{SSRC: 2, Name: "DMST", Data: make([]byte, 16)}),
		media(2, 96, 1, "\x65\x88a"), media(2, 96, 3, "\x41\x88b"), media(3, repairType, 9,
			"\x00\x00\x65\x88c"), media(8, 96, 1, "\x7c\x85d"),
		control(&rtcp.TransportLayerNack{MediaSSRC: own, Nacks: []rtcp.NackPair{{PacketID: 1, LostPackets: 5}}}),
		control(&rtcp.ExtendedReport{Reports: []rtcp.ReportBlock{&rtcp.LossRLEReportBlock{SSRC: own, EndSeq: 8,
			Chunks: []rtcp.Chunk{0xd500, 0}}}}),
		control(&rtcp.PictureLossIndication{MediaSSRC: own}, &rtcp.FullIntraRequest{FIR: []rtcp.FIREntry{{SSRC: own}}}),
		control(&rtcp.ApplicationDefined{SSRC: 2, Name: "DMOK",
			Data: []byte(ownSSRC + "\x00\x00\x00\x03\x00\x00\x01\x00")}),
		control(&rtcp.Goodbye{Sources: []uint32{2, 3}}),
	} {
		script = append(append(script, 2, byte(len(p))), p...)
	}
	return script
}

// FuzzPeer plays packets at a session that sends and receives, with repair and all feedback.
func FuzzPeer(f *testing.F) {
	for mode := range byte(4) {
		f.Add(mode, peerScript())
	}
	f.Fuzz(func(t *testing.T, mode byte, script []byte) {
		synctest.Test(t, func(t *testing.T) {
			p, codec, lossless := simconn.Connect(t, simnet.Link{Delay: ms},
				&transport.Config{CCID: bothWays[mode&1]}), h264, mode&2 != 0
			codec.RepairType = repairType
			s := Must(rtpdccp.NewSession(&rtpdccp.Config{Lossless: lossless}, rtpdccp.Media{
				MID: "v", Kind: "video", Send: &codec, Receive: []rtpdccp.Codec{codec}, Feedback: allFeedback, Conn: p.Client,
				Extensions: []rtpdccp.Extension{{ID: 1, URI: rtpdccp.ExtensionMID},
					{ID: 2, URI: rtpdccp.ExtensionOrientation}},
			}))
			st := s.Streams()[0]
			var readers sync.WaitGroup
			defer readers.Wait()
			defer s.Abort()
			readers.Go(func() { expectWellFormed(t, p.Server) })
			readers.Go(func() {
				for _, err := st.ReadFrame(); err == nil; _, err = st.ReadFrame() {
					st.TargetBitrate()
				}
			})
			for n := range uint16(8) {
				if lossless {
					Check(t, st.WriteFrame(picture(int(n), 10)))
				} else {
					Check(t, st.WriteRTP(&rtp.Packet{Header: rtp.Header{SequenceNumber: n}, Payload: []byte{0x65}}))
				}
			}

			script = bytes.ReplaceAll(script, []byte(ownSSRC), binary.BigEndian.AppendUint32(nil, st.SSRC()))
			for range 40 {
				if len(script) < 2 {
					break
				}
				time.Sleep(time.Duration(script[0]%64) * 10 * ms)
				end := min(2+int(script[1]), len(script))
				Must(p.Server.Write(script[2:end]))
				script = script[end:]
			}
			time.Sleep(time.Second)
			if stats := st.Stats(); s.Err() != nil || stats.PacketsSent != 8 || stats.PacketsConfirmed > 8 {
				t.Errorf("the session has %v, and %+v", s.Err(), stats)
			}
		})
	})
}

// expectWellFormed parses all that a session sends.
func expectWellFormed(t *testing.T, c *transport.Conn) {
	buf := make([]byte, 2000)
	for n, err := c.Read(buf); err == nil; n, err = c.Read(buf) {
		switch {
		case n == 0:
		case buf[1] >= 192 && buf[1] <= 223:
			_, err = rtcp.Unmarshal(buf[:n])
		default:
			err = new(rtp.Packet).Unmarshal(buf[:n])
		}
		if err != nil {
			t.Errorf("the session sent % x: %v", buf[:n], err)
		}
	}
}
