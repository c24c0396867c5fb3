package rtpdccp_test

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// These tests feed a receiver from a bare connection.

// writeCoded writes frame n as one packet.
func writeCoded(c *transport.Conn, seq uint16, n int, header byte) {
	const ticksPerFrame = uint32(frameTime * 90000 / time.Second)
	Must(c.Write(rawRTP(h264, 2, seq, ticksPerFrame*uint32(n), header, 0x80)))
}

func TestAnOvertakenSenderReportIsIgnored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, wan, nil)
		session(t, receiving("", p.Server))
		writeReport(p.Client, &rtcp.SenderReport{SSRC: 2, NTPTime: 9 << 32})
		writeReport(p.Client, &rtcp.SenderReport{SSRC: 2, NTPTime: 8 << 32})
		writeCoded(p.Client, 0, 0, idr)
		compound, _ := nextReport(p.Client)
		if got := compound[0].(*rtcp.ReceiverReport).Reports[0].LastSenderReport; got != 9<<16 {
			t.Errorf("the last sender report is given as %#x", got)
		}
	})
}

func TestAfterALossFramesShownBeforeTheKeyframeAreHeldBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, wan, nil)
		in := session(t, receiving("", p.Server)).Streams()[0]
		// Frames 3, 6 and 9 are keyframes of open groups, and packet 4 is lost.
		for seq, n := range []int{0, 1, 3, 2, 4, 6, 5, 7, 9, 8} {
			if seq != 4 {
				writeCoded(p.Client, uint16(seq), n, []byte{idr, reference, reference}[n%3])
			}
		}
		Check(t, p.Client.Close())
		if got := numbers(readFrames(t, in)); !slices.Equal(got, []int{0, 1, 3, 2, 6, 7, 9, 8}) {
			t.Errorf("frames %v came out", got)
		}
	})
}

// RFC 3550 §A.1 takes two packets in sequence for a sender that has restarted, and one for a stray.
func TestASenderThatRestartsItsNumbersIsFollowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, wan, nil)
		in := session(t, receiving("", p.Server)).Streams()[0]
		Check(t, in.SetReadDeadline(time.Now().Add(time.Minute)))
		for _, step := range [][]uint16{{20_000}, {500, 20_001}, {700, 701}, {702}} {
			for _, seq := range step {
				writeCoded(p.Client, seq, 0, idr)
			}
			if got, _, err := in.ReadRTP(); err != nil || got.SequenceNumber != step[len(step)-1] {
				t.Fatalf("after packets %v: %v, %v", step, got, err)
			}
		}
	})
}

func TestReadFrameAsksForAKeyframeOnceASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := &videoCall{Pair: simconn.Connect(t, wan, nil)}
		m := receiving("", c.Server)
		m.Feedback = rtpdccp.FeedbackPLI
		in := session(t, m).Streams()[0]
		sent := c.watchRTCP(wan)
		go func() { _, _ = in.ReadFrame() }()
		for n := range 100 { // reading starts after 0.5 s, and this ends after 3.3 s
			writeCoded(c.Client, uint16(n), n, reference)
			time.Sleep(frameTime)
		}
		if sent(typePLI) != 3 {
			t.Errorf("%d requests", sent(typePLI))
		}
	})
}

func TestAHoldTakesOnlyThePacketsThatWereOnTheirWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, wan, nil)
		s := session(t, receiving("", p.Server))
		Check(t, s.Update(rtpdccp.Media{Kind: "video", Conn: p.Server}))
		for n := range 2 {
			writeCoded(p.Client, uint16(n), n, idr)
			time.Sleep(11 * time.Second) // longer than Config.Linger
		}
		if stats := s.Streams()[0].Stats(); stats.PacketsReceived != 1 || stats.Unusable != 1 {
			t.Errorf("%d packets were taken, and %d were not", stats.PacketsReceived, stats.Unusable)
		}
	})
}
