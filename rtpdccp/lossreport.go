package rtpdccp

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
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

// LossRLE returns the block that the receiver would send for these packets (RFC 3611
// §4.1), in which any that is not Received or Marked is a loss.
func (r *LossReport) LossRLE() *rtcp.LossRLEReportBlock {
	return rtpwire.EncodeLossRLE(r.SSRC, r.First, len(r.Outcomes), func(i int) bool {
		return r.Outcomes[i] == transport.Received || r.Outcomes[i] == transport.Marked
	})
}

// ReadLossReport waits for news of what the stream has sent: from Ack Vectors, or where
// the peer sends none, from its RTCP XR. A loss is reported Config.Latency after the
// packet left, when it can no longer be just late. The latest 16,384 fates are kept for
// the next call. After the session's last report it returns io.EOF.
func (st *Stream) ReadLossReport(ctx context.Context) (LossReport, error) {
	final, err := st.out.awaitLossReport(ctx)
	if err != nil {
		return LossReport{}, err
	}
	report := LossReport{SSRC: st.ssrc, First: final.First, FramesShed: final.FramesShed}
	for _, outcome := range final.Outcomes {
		report.Outcomes = append(report.Outcomes, transport.Outcome(slices.Index(outcomes[:], outcome)))
	}
	return report, nil
}

func (o *outbound) awaitLossReport(ctx context.Context) (send.LossReport, error) {
	defer wake.OnDone(ctx, &o.lossReportReady)()
	o.lock()
	defer o.unlock()
	for {
		now := time.Now()
		o.sender.Expire(now)
		ended := o.state.bundle.fatesEnded.Load() || o.state.removed() && o.sender.Drained() && !o.sender.AwaitsFates()
		if ended {
			o.sender.FinalizeFates()
		}
		switch {
		case o.sender.HasLossReport():
			return o.sender.TakeLossReport(), nil
		case ended:
			return send.LossReport{}, io.EOF
		case ctx.Err() != nil:
			return send.LossReport{}, ctx.Err()
		}
		o.announceChanges() // Expire may have drained the stream
		wake.WaitUntil(&o.lossReportReady, o.sender.NextLossReportAt(now))
	}
}
