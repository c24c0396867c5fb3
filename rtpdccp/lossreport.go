package rtpdccp

import (
	"context"
	"io"
	"iter"
	"sync"
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/transport"
)

// A LossReport gives the fates of consecutive RTP packets that a stream has sent. They
// are those of the originals: a packet that was repaired is still Lost.
type LossReport struct {
	SSRC uint32
	// First is the sequence number of Outcomes[0].
	First uint16
	// Outcomes has Expired for a packet from WriteRTP that never left, and for a
	// number that its caller skipped. RTCP XR can tell only Received from Lost.
	Outcomes []transport.Outcome
	// FramesShed counts the frames that were left out since the last report. They
	// take no sequence numbers.
	FramesShed int
}

// maxOutcomes bounds the fates that wait for ReadLossReport.
const maxOutcomes = 1 << 14

// lossReports holds final fates until they are read.
type lossReports struct {
	outcomes ring.Ring[transport.Outcome]
	first    int64
	shed     int
	ready    sync.Cond
}

func (r *lossReports) add(o transport.Outcome) {
	if r.outcomes.Len() == maxOutcomes {
		r.outcomes.Pop()
		r.first++
	}
	r.outcomes.Push(o)
	r.ready.Broadcast()
}

// ReadLossReport waits for news of what the stream has sent: from Ack Vectors, or where
// the peer sends none, from its RTCP XR. A loss is reported Config.Latency after the
// packet left, when it can no longer be just late. The latest 16,384 fates are kept for
// the next call. After the session's last report it returns io.EOF.
func (st *Stream) ReadLossReport(ctx context.Context) (LossReport, error) {
	h, r := &st.out.history, &st.out.reports
	defer wake.OnDone(ctx, &r.ready)()
	st.session.mu.Lock()
	defer st.session.mu.Unlock()
	for {
		now := time.Now()
		st.age(now)
		ended := st.link.fatesEnded || st.media.removed() && st.drained() && h.packets.Len() == 0
		for ended && h.packets.Len() > 0 && r.outcomes.Len() < maxOutcomes && (h.packets.At(0).unit == nil || !st.session.cfg.Lossless) {
			st.retireOldest()
		}
		switch {
		case r.outcomes.Len() > 0 || r.shed > 0:
			report := LossReport{SSRC: st.ssrc, First: uint16(r.first), FramesShed: r.shed}
			for r.shed = 0; r.outcomes.Len() > 0; r.first++ {
				report.Outcomes = append(report.Outcomes, r.outcomes.Pop())
			}
			return report, nil
		case ended:
			return LossReport{}, io.EOF
		case ctx.Err() != nil:
			return LossReport{}, ctx.Err()
		}
		// Nothing that is sent from now on is final sooner than this, unless news comes.
		until := now.Add(st.session.cfg.Latency)
		if h.packets.Len() > 0 {
			if final := st.finalAt(h.packets.At(0)); final.After(now) {
				until = earlier(until, final)
			}
		}
		wake.WaitUntil(&r.ready, until)
	}
}

// LossRLE returns the block that the receiver would send for these packets (RFC 3611
// §4.1), in which any that is not Received or Marked is a loss.
func (r *LossReport) LossRLE() *rtcp.LossRLEReportBlock {
	return encodeRLE(r.SSRC, r.First, len(r.Outcomes), func(i int) bool { return arrived(r.Outcomes[i]) })
}

// A chunk is a run, or a vector whose highest bit is the first packet.
//
//	0 received(1) length(14)   or   1 vector(15)
const (
	vectorChunk, receivedRun = 1 << 15, 1 << 14
	vectorBits, maxRun       = 15, 1<<14 - 1
)

func encodeRLE(ssrc uint32, first uint16, n int, received func(i int) bool) *rtcp.LossRLEReportBlock {
	block := &rtcp.LossRLEReportBlock{SSRC: ssrc, BeginSeq: first, EndSeq: first + uint16(n)}
	for i := 0; i < n; {
		value, run := received(i), 1
		for i+run < n && run < maxRun && received(i+run) == value {
			run++
		}
		chunk := rtcp.Chunk(run)
		if run < vectorBits && i+run < n {
			chunk, run = vectorChunk, min(vectorBits, n-i)
			for bit := range run {
				if received(i + bit) {
					chunk |= 1 << (vectorBits - 1 - bit)
				}
			}
		} else if value {
			chunk |= receivedRun
		}
		block.Chunks, i = append(block.Chunks, chunk), i+run
	}
	if len(block.Chunks)%2 == 1 {
		block.Chunks = append(block.Chunks, 0)
	}
	return block
}

// decodeRLE yields the offsets from BeginSeq that a block reports on, and whether each
// was received.
func decodeRLE(block *rtcp.LossRLEReportBlock) iter.Seq2[int, bool] {
	return func(yield func(int, bool) bool) {
		step := 1 << (block.T & 15)
		i, n := -int(block.BeginSeq)&(step-1), int(block.EndSeq-block.BeginSeq)
		for _, chunk := range block.Chunks {
			count := int(chunk & maxRun)
			if chunk&vectorChunk != 0 {
				count = vectorBits
			}
			for bit := 0; bit < count && i < n; bit, i = bit+1, i+step {
				received := chunk&receivedRun != 0
				if chunk&vectorChunk != 0 {
					received = chunk>>(vectorBits-1-bit)&1 != 0
				}
				if !yield(i, received) {
					return
				}
			}
		}
	}
}

// receiveXR takes the fates from the first Loss RLE block on each stream.
func (l *link) receiveXR(now time.Time, xr *rtcp.ExtendedReport) {
	seen := map[*Stream]bool{}
	for _, report := range xr.Reports {
		block, ok := report.(*rtcp.LossRLEReportBlock)
		if !ok || l.path.AckVectors {
			continue
		}
		st := l.session.senders[block.SSRC]
		if st == nil || seen[st] {
			continue
		}
		seen[st] = true
		h := &st.out.history
		end, _ := st.out.wire.number(block.EndSeq)
		first := end - int64(block.EndSeq-block.BeginSeq)
		for i, received := range decodeRLE(block) {
			switch p := h.find(first + int64(i)); {
			case p == nil || first+int64(i) < st.out.wire.from || p.outcome == transport.Expired:
			case received:
				st.session.settle(tag(st.ssrc, first+int64(i)), transport.Received)
			case p.outcome == transport.Unknown:
				h.setOutcome(p, transport.Lost) // the repair is for a NACK to ask
			}
		}
		st.age(now)
	}
}
