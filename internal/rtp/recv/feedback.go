package recv

import (
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

const (
	// feedbackGap spaces a stream's early RTCP packets. With two members there is no dither (RFC 4585 §3.5.2).
	feedbackGap = 20 * time.Millisecond
	// reorderDelay is how long a missing packet may merely have been overtaken.
	reorderDelay = 10 * time.Millisecond
)

// feedback is what a receiver has to tell the sender ahead of its next regular report.
type feedback struct {
	dueAt, sentAt time.Time

	wantsKeyframe   bool
	keyframeAskedAt time.Time
	firNumber       uint8
}

func (f *feedback) schedule(at time.Time) {
	if soonest := f.sentAt.Add(feedbackGap); at.Before(soonest) {
		at = soonest
	}
	f.dueAt = tick.Earlier(f.dueAt, at)
}

// FeedbackDue returns when AppendFeedback should next be called, or zero.
func (r *Receiver) FeedbackDue() time.Time { return r.feedback.dueAt }

// RequestKeyframe asks the sender for a keyframe, by PLI or else by FIR, if either is agreed.
func (r *Receiver) RequestKeyframe(now time.Time) {
	if r.terms.PLI || r.terms.FIR {
		r.feedback.wantsKeyframe = true
		r.feedback.keyframeAskedAt = now
		r.feedback.schedule(now)
	}
}

// RemindOfKeyframe is RequestKeyframe for each packet that is of no use without one. It asks once a second.
func (r *Receiver) RemindOfKeyframe(now time.Time) {
	if now.Sub(r.feedback.keyframeAskedAt) >= rtpwire.KeyframeInterval {
		r.RequestKeyframe(now)
	}
}

// sendsLossRLE reports whether RTCP XR must stand in for Ack Vectors.
func (r *Receiver) sendsLossRLE() bool { return r.terms.LossRLE && !r.path.AckVectors }

// noticeMissing follows the discovery that packets are missing.
func (r *Receiver) noticeMissing(now time.Time) {
	if delay, asks := r.policy.nackDelay(r.terms, r.path); asks {
		r.feedback.schedule(now.Add(delay))
	}
}

// AppendFeedback adds what is due to a compound packet from the SSRC own.
func (r *Receiver) AppendFeedback(now time.Time, own uint32, packets []rtcp.Packet) []rtcp.Packet {
	r.feedback.dueAt = time.Time{}
	r.feedback.sentAt = now
	packets = r.policy.appendFeedback(now, r, own, packets)

	if r.sendsLossRLE() {
		if block := r.missing.lossRLE(now, r.SSRC(), r.policy.latency()); block != nil {
			packets = append(packets, &rtcp.ExtendedReport{SenderSSRC: own, Reports: []rtcp.ReportBlock{block}})
		}
	}
	if pairs := r.nack(now); len(pairs) > 0 {
		packets = append(packets, &rtcp.TransportLayerNack{SenderSSRC: own, MediaSSRC: r.SSRC(), Nacks: pairs})
	}
	if r.feedback.wantsKeyframe {
		r.feedback.wantsKeyframe = false
		packets = append(packets, r.keyframeRequest(own))
	}
	return packets
}

// nack returns the packets to ask for now, and forgets those that are done with.
func (r *Receiver) nack(now time.Time) (pairs []rtcp.NackPair) {
	wanted := func(p *missingPacket) bool {
		giveUpAt := r.giveUpAt(p.noticedAt, time.Time{}, 0)
		return !p.repaired && r.byeAt.IsZero() && (giveUpAt.IsZero() || now.Before(giveUpAt))
	}
	if delay, asks := r.policy.nackDelay(r.terms, r.path); asks {
		retry := delay + r.path.RTT*5/4 + feedbackGap
		var next time.Time
		pairs, next = r.missing.nack(now, delay, retry, wanted)
		if !next.IsZero() {
			r.feedback.schedule(next)
		}
	}
	r.missing.prune(r.sendsLossRLE(), wanted)
	return pairs
}

func (r *Receiver) keyframeRequest(own uint32) rtcp.Packet {
	if r.terms.PLI {
		return &rtcp.PictureLossIndication{SenderSSRC: own, MediaSSRC: r.SSRC()}
	}
	r.feedback.firNumber++
	entry := rtcp.FIREntry{SSRC: r.SSRC(), SequenceNumber: r.feedback.firNumber}
	return &rtcp.FullIntraRequest{SenderSSRC: own, FIR: []rtcp.FIREntry{entry}}
}
