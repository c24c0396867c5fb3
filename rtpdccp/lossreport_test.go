package rtpdccp_test

import (
	"errors"
	"io"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// allReports joins a stream's reports, up to the end of its session.
func allReports(t *testing.T, st *rtpdccp.Stream) (all rtpdccp.LossReport) {
	for {
		r, err := st.ReadLossReport(t.Context())
		if errors.Is(err, io.EOF) {
			return all
		}
		if len(all.Outcomes) == 0 {
			all.SSRC, all.First = r.SSRC, r.First
		}
		if len(r.Outcomes) > 0 && r.First != all.First+uint16(len(all.Outcomes)) {
			t.Errorf("a report from %d follows %d fates from %d", r.First, len(all.Outcomes), all.First)
		}
		all.Outcomes, all.FramesShed = append(all.Outcomes, r.Outcomes...), all.FramesShed+r.FramesShed
	}
}

// trace expands a block with pion's reading of its chunks, after a trip through the wire format.
func trace(block *rtcp.LossRLEReportBlock) (received []bool) {
	var xr rtcp.ExtendedReport
	if err := xr.Unmarshal(Must((&rtcp.ExtendedReport{Reports: []rtcp.ReportBlock{block}}).Marshal())); err != nil {
		panic(err)
	}
	block = xr.Reports[0].(*rtcp.LossRLEReportBlock)
	for _, chunk := range block.Chunks {
		if kind, err := chunk.RunType(); err == nil {
			received = append(received, slices.Repeat([]bool{kind == 1}, int(chunk.Value()))...)
		}
		for bit := 14; bit >= 0 && chunk.Type() == rtcp.BitVectorChunkType; bit-- {
			received = append(received, chunk.Value()>>bit&1 == 1)
		}
	}
	return received[:block.EndSeq-block.BeginSeq]
}

// The traces and chunks are those of RFC 3611 §4.1.
func TestLossRLEExamples(t *testing.T) {
	r := rtpdccp.LossReport{First: 13821, Outcomes: slices.Repeat([]transport.Outcome{transport.Received}, 45)}
	r.Outcomes[21], r.Outcomes[23] = transport.Lost, transport.Lost
	if got, want := r.LossRLE(), []rtcp.Chunk{0x4000 | 21, 0x8000 | 0b0101_1111_1111_111, 0x4000 | 9,
		0}; !slices.Equal(got.Chunks, want) || got.EndSeq != 13866 {
		t.Errorf("got %+v, want %v", got, want)
	}
	r.Outcomes[43] = transport.Lost
	if got, want := r.LossRLE().Chunks, []rtcp.Chunk{0x4000 | 21, 0x8000 | 0b0101_1111_1111_111,
		0x8000 | 0b1111_1110_1000_000, 0}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAThinnedBlockFromAnotherStack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, wan, &transport.Config{CCID: transport.CCID3Thin})
		s := Must(rtpdccp.NewSession(nil,
			rtpdccp.Media{Send: &h264, Feedback: rtpdccp.FeedbackLossRLE, Conn: p.Client}))
		st := s.Streams()[0]
		for n := range uint16(45) {
			Check(t, st.WriteRTP(&rtp.Packet{Header: rtp.Header{SequenceNumber: 13821 + n}}))
		}
		time.Sleep(2 * time.Second)
		block := &rtcp.LossRLEReportBlock{T: 2, SSRC: st.SSRC(), BeginSeq: 13821, EndSeq: 13866,
			Chunks: []rtcp.Chunk{0x8000 | 0b1111_1011_1100_000, 0}}
		Must(p.Server.Write(Must((&rtcp.ExtendedReport{Reports: []rtcp.ReportBlock{block}}).Marshal())))
		time.Sleep(time.Second)
		s.Abort()
		got := allReports(t, st).Outcomes
		for n := 13821; n < 13866; n++ {
			want := transport.Unknown
			if n == 13844 || n == 13864 {
				want = transport.Lost
			} else if n%4 == 0 {
				want = transport.Received
			}
			if got[n-13821] != want {
				t.Errorf("packet %d is %v, want %v", n, got[n-13821], want)
			}
		}
	})
}

func TestLossReportsEqualTheReceiversRecord(t *testing.T) {
	const first, count = 64000, 3000
	for _, ccid := range append(bothWays, transport.CCID2) {
		synctest.Test(t, func(t *testing.T) {
			p := simconn.Connect(t, wan, &transport.Config{CCID: ccid})
			cfg := &rtpdccp.Config{Latency: time.Second}
			sender := Must(rtpdccp.NewSession(cfg, rtpdccp.Media{Send: &h264, Feedback: allFeedback, Conn: p.Client}))
			receiver := Must(rtpdccp.NewSession(cfg,
				rtpdccp.Media{Receive: []rtpdccp.Codec{h264}, Feedback: allFeedback, Conn: p.Server}))
			defer receiver.Abort()
			c := &videoCall{Pair: p, out: sender.Streams()[0], in: receiver.Streams()[0]}
			// XR outlives the loss of one report, but not of two in a row.
			var reports int
			sent := c.watchRTCP(simnet.Link{Delay: 25 * ms, Filter: func(d netio.Datagram) bool {
				reports += min(len(carried(d)), 1)
				return len(carried(d)) == 0 || reports%10 != 0
			}})
			for n := range count {
				if n == 10 || n == count-10 {
					p.SetLink(p.A, p.B,
						map[int]simnet.Link{10: {Delay: 25 * ms, Rate: 1e6, MarkAfter: ms, Loss: 0.03,
							Duplicate: 0.02, Reorder: 0.03, HoldBack: 90 * ms}, count - 10: wan}[n])
				}
				Check(t, c.out.WriteRTP(&rtp.Packet{Header: rtp.Header{SequenceNumber: uint16(first + n),
					Marker: true}, Payload: make([]byte, 200)}))
				time.Sleep(time.Duration(n%2) * 60 * ms)
			}
			time.Sleep(15 * time.Second)
			Check(t, sender.Close())

			record := make([]bool, count)
			for packet, _, err := c.in.ReadRTP(); err == nil; packet, _, err = c.in.ReadRTP() {
				record[packet.SequenceNumber-first] = true
			}
			report := allReports(t, c.out)
			if block := report.LossRLE(); block.SSRC != c.out.SSRC() || block.BeginSeq != first ||
				!slices.Equal(trace(block), record) || !slices.Contains(record, false) {
				t.Errorf("CCID %v: the receiver's record differs from %v", ccid, report)
			}
			if (sent(typeXR) > 0) != (ccid == transport.CCID3Thin) ||
				ccid == transport.CCID3 && !slices.Contains(report.Outcomes, transport.Marked) {
				t.Errorf("CCID %v: %d XR packets, and the fates %v", ccid, sent(typeXR), report.Outcomes)
			}
		})
	}
}

func TestPacketsThatNeverLeftAreNotLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newVideoCall(t, simnet.Link{Rate: 500e3, Delay: 25 * ms, MarkAfter: 10 * ms}, transport.CCID3, nil)
		for n := range 900 { // frames of three packets, at five times the link's rate
			Check(t, c.out.WriteRTP(&rtp.Packet{Header: rtp.Header{SequenceNumber: uint16(n),
				Timestamp: uint32(n / 3), Marker: n%3 == 2}, Payload: make([]byte, 1000)}))
			time.Sleep(3200 * time.Microsecond)
		}
		Check(t, c.sender.Close())
		outcomes, unsent := allReports(t, c.out).Outcomes, 0
		for n, o := range outcomes {
			if o == transport.Expired {
				unsent++
			}
			if o == transport.Lost || (o == transport.Expired) != (outcomes[n-n%3] == transport.Expired) {
				t.Fatalf("packet %d is %v, and the first of its frame %v", n, o, outcomes[n-n%3])
			}
		}
		if len(outcomes) != 900 || unsent < 500 || uint64(unsent) != c.out.Stats().PacketsShed ||
			uint64(900-unsent) != c.in.Stats().PacketsReceived {
			t.Errorf("%d of %d unsent, with %+v", unsent, len(outcomes), c.in.Stats())
		}
	})
}
