package rtpdccp_test

import (
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// These tests play the peer by hand, on a bare connection.

// nextReport returns the next compound packet, and how many RTP packets came first.
func nextReport(c *transport.Conn) (compound []rtcp.Packet, media int) {
	for buf := make([]byte, 1500); ; media++ {
		if n := Must(c.Read(buf)); buf[1] >= 200 && buf[1] <= 204 {
			return Must(rtcp.Unmarshal(buf[:n])), media
		}
	}
}

func writeReport(c *transport.Conn, packets ...rtcp.Packet) {
	Must(c.Write(Must(rtcp.Marshal(packets))))
}

func TestSenderReportsAndBye(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, simnet.Link{}, nil)
		s := start(t, p.Client, true)
		video := s.Streams()[0]
		go func() {
			for n := range 500 {
				Check(t, video.WriteFrame(picture(n, 94)))
				time.Sleep(40 * ms)
			}
			Check(t, s.Close())
		}()

		var first *rtcp.SenderReport
		for seen, reports := 0, 1; ; {
			compound, media := nextReport(p.Server)
			seen += media
			Check(t, rtcp.CompoundPacket(compound).Validate())
			sr, ok := compound[0].(*rtcp.SenderReport)
			if !ok {
				continue // the audio stream's, which has sent nothing
			}
			if first == nil {
				first = sr
			}
			seconds := float64(sr.NTPTime-first.NTPTime) / (1 << 32)
			if drift := float64(sr.RTPTime-first.RTPTime) - 90000*seconds; first.PacketCount != 0 || drift < -1 ||
				drift > 1 ||
				sr.SSRC != video.SSRC() || sr.PacketCount != uint32(seen) || sr.OctetCount != 96*uint32(seen) {
				t.Fatalf("after %d packets: %v", seen, sr)
			}
			if bye, ok := compound[len(compound)-1].(*rtcp.Goodbye); ok {
				// The bubble's clock starts in the year 2000, 3,155,673,600 s into NTP's.
				if seen != 500 || bye.Sources[0] != video.SSRC() || reports < 5 || reports > 55 ||
					first.NTPTime>>32 != 3_155_673_600 {
					t.Errorf("BYE after %d packets and %d reports, the first at %d", seen, reports, first.NTPTime>>32)
				}
				return
			}
			reports++
		}
	})
}

func TestReceiverReport(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, simnet.Link{}, nil)
		s := start(t, p.Server, false)
		began := time.Now()
		writeReport(p.Client, &rtcp.SenderReport{SSRC: 7, NTPTime: 0x1122334455667788})
		// Two of eight are lost across the wrap, and the last is 16 ms (1440 ticks) late.
		for i, seq := range []uint16{65532, 65533, 65535, 0, 2, 3} {
			time.Sleep(10*ms + time.Duration(i/5)*16*ms)
			Must(p.Client.Write(rawRTP(h264, 7, seq, uint32(900*i), 0x41)))
		}
		for _, junk := range [][]byte{{0x80}, {0, 1, 2}, {0x80, 200, 0, 9}, {0x8f, 96, 0, 0},
			rawRTP(rtpdccp.Codec{PayloadType: 5}, 7, 4, 0), nil} {
			Must(p.Client.Write(junk))
		}

		compound, _ := nextReport(p.Client)
		want := &rtcp.ReceiverReport{SSRC: s.Streams()[0].SSRC(), ProfileExtensions: []byte{},
			Reports: []rtcp.ReceptionReport{{
				SSRC: 7, FractionLost: 64, TotalLost: 2, LastSequenceNumber: 65539, Jitter: 90,
				LastSenderReport: 0x33445566, Delay: uint32(time.Since(began).Seconds() * 65536),
			}}}
		if !reflect.DeepEqual(compound[0], want) || s.Streams()[0].Stats().Unusable != 5 {
			t.Errorf("got %v\nwant %v\nand %d unusable packets", compound[0], want, s.Streams()[0].Stats().Unusable)
		}
	})
}

// A sender that is not this library says nothing but what RFC 3550 has it say.
func TestStreamsAreAlignedByPlainSenderReports(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, wan, nil)
		in := start(t, p.Server, false).Streams()
		const noon = 1000 << 32
		writeReport(p.Client, &rtcp.SenderReport{SSRC: 1, NTPTime: noon, RTPTime: 1<<32 - 9000})
		writeReport(p.Client, &rtcp.SenderReport{SSRC: 2, NTPTime: noon + 1<<31, RTPTime: 30000})
		for i := range 12 { // both the sequence number and the timestamp wrap
			Must(p.Client.Write(rawRTP(h264, 1, uint16(65530+i), uint32(1<<32-9000+int64(i)*3600), 0x65, 0x80)))
		}
		Must(p.Client.Write(rawRTP(aac, 2, 0, 30000-12000, 0, 16, 0, 8, 1)))
		Check(t, p.Client.Close())

		video, audio := readFrames(t, in[0]), readFrames(t, in[1])
		for i, f := range video {
			if f.PTS != time.Duration(i)*40*ms {
				t.Errorf("frame %d is at %v", i, f.PTS)
			}
		}
		if len(video) != 12 || in[0].Stats().PacketsLost != 0 || len(audio) != 1 || audio[0].PTS != 250*ms {
			t.Errorf("%d video frames, and audio %v; want it at 250 ms", len(video), audio)
		}
	})
}
