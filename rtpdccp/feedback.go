package rtpdccp

import (
	"errors"
	"time"

	"github.com/pion/rtcp"
)

// Feedback is a set of the RTCP messages that a section may use.
type Feedback uint8

// NACK and Loss RLE are sent only on a connection without Ack Vectors.
const (
	FeedbackNACK    Feedback = 1 << iota // a=rtcp-fb nack (RFC 4585 §6.2.1)
	FeedbackPLI                          // a=rtcp-fb nack pli (RFC 4585 §6.3.1)
	FeedbackFIR                          // a=rtcp-fb ccm fir (RFC 5104 §4.3.1)
	FeedbackLossRLE                      // a=rtcp-xr:pkt-loss-rle (RFC 3611 §4.1)
)

const (
	// feedbackGap spaces a stream's early RTCP packets. With two members there is no
	// dither (RFC 4585 §3.5.2).
	feedbackGap = 20 * time.Millisecond
	// reorderWait is how long a hole may be mere reordering.
	reorderWait = 10 * time.Millisecond
	// keyframeGap spaces the requests for a keyframe that a stream makes by itself.
	keyframeGap = time.Second
)

// feedback is what a stream has to tell the peer's source ahead of its next report.
type feedback struct {
	due, sentAt time.Time

	wantsKey bool
	askedKey time.Time
	firSent  uint8
}

func (st *Stream) scheduleFeedback(at time.Time) {
	f := &st.feedback
	if soonest := f.sentAt.Add(feedbackGap); at.Before(soonest) {
		at = soonest
	}
	if f.due.IsZero() || at.Before(f.due) {
		f.due = at
		st.link.work.Broadcast()
	}
}

// sendsLossRLE reports whether XR must stand in for Ack Vectors.
func (st *Stream) sendsLossRLE() bool {
	return st.media.Feedback&FeedbackLossRLE != 0 && !st.link.path.SendsAckVectors
}

// nackWait returns how old a hole must be for a NACK, and false if none is sent. A lossless
// stream also asks for what the Ack Vectors have wrongly called delivered.
func (st *Stream) nackWait() (time.Duration, bool) {
	if path := &st.link.path; path.SendsAckVectors {
		return max(time.Second, 8*path.RTT), st.session.cfg.Lossless
	}
	return reorderWait, st.session.cfg.Lossless || st.media.Feedback&FeedbackNACK != 0 && st.media.received[0].RepairType != 0
}

// noticeHoles follows a change in the source's record.
func (st *Stream) noticeHoles(now time.Time) {
	st.link.observe(now)
	if wait, asks := st.nackWait(); asks {
		st.scheduleFeedback(now.Add(wait))
	}
}

// appendFeedback adds what is due to a compound packet.
func (st *Stream) appendFeedback(now time.Time, packets []rtcp.Packet) []rtcp.Packet {
	f, src, cfg := &st.feedback, st.source, &st.session.cfg
	f.due, f.sentAt = time.Time{}, now
	if src == nil {
		return packets
	}
	if cfg.Lossless {
		packets = st.appendReceipt(now, packets)
	}
	if st.sendsLossRLE() {
		if block := src.holes.lossRLE(now, src.ssrc, cfg.Latency); block != nil {
			packets = append(packets, &rtcp.ExtendedReport{SenderSSRC: st.ssrc, Reports: []rtcp.ReportBlock{block}})
		}
	}

	wanted := func(x *hole) bool {
		return !x.repaired && src.byeAt.IsZero() && (cfg.Lossless || now.Sub(x.noticed) < cfg.Latency)
	}
	if wait, asks := st.nackWait(); asks {
		pairs, next := src.holes.nack(now, wait, wait+st.link.path.RTT*5/4+feedbackGap, wanted)
		if len(pairs) > 0 {
			packets = append(packets, &rtcp.TransportLayerNack{SenderSSRC: st.ssrc, MediaSSRC: src.ssrc, Nacks: pairs})
		}
		if !next.IsZero() {
			st.scheduleFeedback(next)
		}
	}
	src.holes.prune(st.sendsLossRLE(), wanted)

	if !f.wantsKey {
		return packets
	}
	f.wantsKey = false
	if st.media.Feedback&FeedbackPLI != 0 {
		return append(packets, &rtcp.PictureLossIndication{SenderSSRC: st.ssrc, MediaSSRC: src.ssrc})
	}
	f.firSent++
	return append(packets, &rtcp.FullIntraRequest{SenderSSRC: st.ssrc, FIR: []rtcp.FIREntry{{SSRC: src.ssrc, SequenceNumber: f.firSent}}})
}

// RequestKeyframe asks the peer for a keyframe, by PLI or else by FIR. ReadFrame does so
// by itself after a loss.
func (st *Stream) RequestKeyframe() error {
	st.session.mu.Lock()
	defer st.session.mu.Unlock()
	if st.media.Feedback&(FeedbackPLI|FeedbackFIR) == 0 {
		return errors.New("rtpdccp: neither PLI nor FIR is negotiated for the stream")
	}
	st.askForKey(time.Now())
	return st.writeError()
}

func (st *Stream) askForKey(now time.Time) {
	st.feedback.wantsKey, st.feedback.askedKey = true, now
	st.scheduleFeedback(now)
}

// KeyframeRequests delivers a value when the stream should send a keyframe soon: the peer
// has asked for one, or frames were shed and nothing can be sent until there is one.
// Requests that are not taken merge. The channel is never closed.
func (st *Stream) KeyframeRequests() <-chan struct{} { return st.keyRequests }

func (st *Stream) passKeyRequest() {
	select {
	case st.keyRequests <- struct{}{}:
	default:
	}
}

// receiveFIR passes on each command once: a repeat has the same number.
func (l *link) receiveFIR(fir *rtcp.FullIntraRequest) {
	for _, entry := range fir.FIR {
		command := uint64(fir.SenderSSRC)<<16 | 1<<8 | uint64(entry.SequenceNumber)
		if st := l.session.senders[entry.SSRC]; st != nil && st.out.lastFIR != command {
			st.out.lastFIR = command
			st.passKeyRequest()
		}
	}
}
