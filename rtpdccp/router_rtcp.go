package rtpdccp

import (
	"slices"
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
)

// receiveRTCP reports whether a compound packet was well formed.
func (r *router) receiveRTCP(now time.Time, datagram []byte) bool {
	packets, err := rtcp.Unmarshal(datagram)
	if err != nil {
		return false
	}
	r.bundle.traffic.reports.Add(int64(len(datagram)))
	for _, p := range packets {
		r.passToSenders(now, p)
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	for _, p := range packets {
		r.passToReceivers(now, p, packets)
	}
	return true
}

// passToReceivers takes what a packet says of the peer's own streams.
func (r *router) passToReceivers(now time.Time, packet rtcp.Packet, compound []rtcp.Packet) {
	switch p := packet.(type) {
	case *rtcp.SenderReport:
		src := r.source(p.SSRC)
		if src == nil {
			return
		}
		if src.original != nil {
			src = src.original
		}
		// A reader may be waiting for the report, and must not see it without its additions.
		src.withReceiver(func(receiver *recv.Receiver) { receiver.HandleSenderReport(now, p, compound) })
	case *rtcp.SourceDescription:
		r.learnMIDs(now, p)
	case *rtcp.Goodbye:
		for _, ssrc := range p.Sources {
			if src := r.knownSource(ssrc); src != nil {
				src.withReceiver(func(receiver *recv.Receiver) { receiver.HandleBye(now) })
			}
		}
	}
}

func (r *router) learnMIDs(now time.Time, description *rtcp.SourceDescription) {
	learnt := false
	for _, chunk := range description.Chunks {
		for _, item := range chunk.Items {
			if item.Type != sdesMID {
				continue
			}
			if src := r.source(chunk.Source); src != nil && src.mid == "" {
				src.mid = item.Text
				learnt = true
			}
		}
	}
	if learnt {
		r.retryUnrouted(now)
	}
}

// passToSenders takes what a packet says of this end's streams, and the session's requests.
func (r *router) passToSenders(now time.Time, packet rtcp.Packet) {
	switch p := packet.(type) {
	case *rtcp.SenderReport:
		r.passBlocks(p.Reports)
	case *rtcp.ReceiverReport:
		r.passBlocks(p.Reports)
	case *rtcp.ExtendedReport:
		r.passLossRLE(now, p)
	case *rtcp.TransportLayerNack:
		r.withSender(p.MediaSSRC, func(sender *send.Sender) { sender.HandleNACK(now, p.Nacks) })
	case *rtcp.PictureLossIndication:
		r.withSender(p.MediaSSRC, (*send.Sender).HandlePLI)
	case *rtcp.FullIntraRequest:
		for _, entry := range p.FIR {
			r.withSender(entry.SSRC, func(sender *send.Sender) { sender.HandleFIR(p.SenderSSRC, entry.SequenceNumber) })
		}
	case *rtcp.ApplicationDefined:
		if receipt, ok := rtpwire.ParseReceipt(p); ok {
			r.passReceipt(now, receipt)
		} else if part, ok := rtpwire.ParseMessagePart(p); ok {
			r.bundle.session.requests.take(part)
		}
	}
}

// withSender calls f with the sender of an SSRC under its lock, if there is one.
func (r *router) withSender(ssrc uint32, f func(*send.Sender)) {
	if st := r.bundle.session.streamWithSSRC(ssrc); st != nil {
		st.out.withSender(f)
	}
}

// passBlocks leaves out streams that have moved: a block shows that the peer knows a stream only on the
// connection that it came by.
func (r *router) passBlocks(blocks []rtcp.ReceptionReport) {
	for _, block := range blocks {
		st := r.bundle.session.streamWithSSRC(block.SSRC)
		if st != nil && st.section.state.Load().bundle == r.bundle {
			st.out.withSender(func(sender *send.Sender) { sender.HandleReceptionReport(block) })
		}
	}
}

// passLossRLE takes only the first block on each stream, since a few bytes can report on 65,535 packets.
func (r *router) passLossRLE(now time.Time, xr *rtcp.ExtendedReport) {
	var seen []uint32
	for _, report := range xr.Reports {
		block, ok := report.(*rtcp.LossRLEReportBlock)
		if ok && !slices.Contains(seen, block.SSRC) {
			seen = append(seen, block.SSRC)
			r.withSender(block.SSRC, func(sender *send.Sender) { sender.HandleLossRLE(now, block) })
		}
	}
}

func (r *router) passReceipt(now time.Time, receipt rtpwire.Receipt) {
	session := r.bundle.session
	if st := session.streamWithSSRC(receipt.Source); st != nil && st.out.handleReceipt(now, receipt) {
		session.noteProgress(now)
	}
}
