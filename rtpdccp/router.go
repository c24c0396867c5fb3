package rtpdccp

import (
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// A router finds the stream for each packet that arrives in a bundle (RFC 9143 §9.2).
type router struct {
	bundle   *bundle
	unusable atomic.Int64 // packets that were malformed, or of no stream

	mu       sync.Mutex
	sources  map[uint32]*source
	unrouted unroutedPackets
}

// A source is one of the peer's SSRCs. Its first RTP packet gives it either a stream, or, if that packet is a
// repair, an original.
type source struct {
	ssrc     uint32
	mid      string // the section that it has named, if any
	stream   *Stream
	original *source
	// unbound takes the RTCP that comes before there is a stream, and then becomes that stream's receiver.
	unbound *recv.Receiver
}

// withReceiver calls f with the source's receiver, under the lock that guards it.
func (src *source) withReceiver(f func(*recv.Receiver)) {
	if src.stream != nil {
		src.stream.in.withReceiver(f)
	} else {
		f(src.unbound)
	}
}

func (r *router) init(b *bundle) {
	r.bundle = b
	r.sources = map[uint32]*source{}
}

// receiveRTP takes packets from a connection. It may wait a moment for a reader that has fallen behind.
func (r *router) receiveRTP(now time.Time, packets []*recv.Datagram) {
	for len(packets) > 0 {
		r.mu.Lock()
		d := r.route(now, packets)
		if d.taken == 0 {
			r.unrouted.add(now, packets[0])
			r.unusable.Add(1)
		}
		r.mu.Unlock()
		packets = packets[max(d.taken, 1):]
		if d.behind != nil {
			d.behind.in.awaitReader()
			now = time.Now()
		}
	}
}

// A delivery is what became of the first of some packets.
type delivery struct {
	taken  int     // how many a stream took, from the first on
	behind *Stream // that stream, if its reader has fallen behind
}

// route finds the stream of the first packet. Those that follow it with the same SSRC and payload type go along.
func (r *router) route(now time.Time, packets []*recv.Datagram) delivery {
	p := packets[0]
	src := r.source(p.SSRC)
	if src == nil {
		return delivery{}
	}
	if src.stream == nil && src.original == nil {
		r.bind(now, src, &p.Header, p.PayloadType)
	}
	if src.stream == nil {
		return r.routeRepair(now, src, p)
	}
	codec := src.stream.section.state.Load().codec(now, p.PayloadType)
	if codec == nil {
		return delivery{}
	}
	alike := 1
	for alike < len(packets) && packets[alike].SSRC == p.SSRC && packets[alike].PayloadType == p.PayloadType {
		alike++
	}
	return deliver(now, src.stream, packets[:alike], codec, false)
}

func deliver(now time.Time, st *Stream, packets []*recv.Datagram, codec *Codec, areRepairs bool) delivery {
	taken, readerIsBehind := st.in.add(now, packets, codec, areRepairs)
	if readerIsBehind {
		return delivery{taken: taken, behind: st}
	}
	return delivery{taken: taken}
}

// source returns the record of an SSRC, and makes one unless there are too many.
func (r *router) source(ssrc uint32) *source {
	const maxSources = 2 * maxStreams // each may have repairs
	src := r.knownSource(ssrc)
	if src == nil && len(r.sources) < maxSources {
		src = &source{ssrc: ssrc, unbound: recv.NewReceiver(ssrc, r.bundle.session.cfg.newReceivePolicy())}
		r.sources[ssrc] = src
	}
	return src
}

// knownSource returns the record of an SSRC, or nil. A stream that has moved here from another bundle brings
// its source along. The other bundle keeps it too, for the packets that are on their way.
func (r *router) knownSource(ssrc uint32) *source {
	src := r.sources[ssrc]
	if src != nil && (src.stream != nil || src.original != nil) {
		return src
	}
	for _, st := range r.bundle.streams() {
		if st.in.receivesFrom(ssrc) {
			src = &source{ssrc: ssrc, stream: st}
			r.sources[ssrc] = src
			break
		}
	}
	return src
}

// bind gives a new source a stream, if a packet shows its section: that section's first stream, or a new one
// if that already has a source. A source never moves to another section later.
func (r *router) bind(now time.Time, src *source, header *rtp.Header, payloadType uint8) {
	var first *Stream
	for _, st := range r.bundle.streams() {
		state := st.section.state.Load()
		if mid := state.midExtension.Get(header); len(mid) > 0 {
			src.mid = string(mid)
		}
		namesAnother := src.mid != "" && state.midExtension != 0 && src.mid != state.MID
		if state.removed() || namesAnother || state.codec(now, payloadType) == nil {
			continue
		}
		if first == nil {
			first = st
		} else if first.section != st.section {
			return // the payload type alone cannot tell
		}
	}
	switch {
	case first == nil:
	case first.in.attach(src.unbound):
		src.stream = first
	default:
		src.stream = r.bundle.session.addPeersStream(first.section, src.unbound)
	}
}

// routeRepair takes a packet that is no stream's own, and so may be a repair (RFC 4588).
func (r *router) routeRepair(now time.Time, src *source, p *recv.Datagram) delivery {
	codec := r.repairedCodec(now, p.PayloadType)
	if codec == nil {
		return delivery{}
	}
	seq, ok := recv.RepairedSeq(&p.Packet)
	if !ok {
		return delivery{taken: 1} // it is padding
	}
	if src.original == nil {
		src.original = r.findOriginal(now, src.ssrc, codec.PayloadType, seq)
	}
	original := src.original
	if original != nil && original.stream == nil {
		r.bind(now, original, &p.Header, codec.PayloadType)
	}
	if original == nil || original.stream == nil {
		return delivery{}
	}
	return deliver(now, original.stream, []*recv.Datagram{p}, codec, true)
}

func (r *router) repairedCodec(now time.Time, payloadType uint8) *Codec {
	for _, st := range r.bundle.streams() {
		if codec := st.section.state.Load().repairedCodec(now, payloadType); codec != nil {
			return codec
		}
	}
	return nil
}

// findOriginal returns the source that a repair belongs to: the SSRC before its own, by this project's
// convention, or else the only one that is missing the packet.
func (r *router) findOriginal(now time.Time, repairSSRC uint32, payloadType uint8, seq uint16) *source {
	fits := func(src *source) bool {
		return src.stream != nil && src.stream.section.state.Load().codec(now, payloadType) != nil
	}
	if ssrc := rtpwire.OriginalSSRC(repairSSRC); ssrc != repairSSRC {
		src := r.knownSource(ssrc)
		if src != nil && src.original == nil && (src.stream == nil || fits(src)) {
			return src
		}
	}

	var found *source
	for _, src := range r.sources {
		if !fits(src) || !src.stream.in.misses(seq) {
			continue
		}
		if found != nil {
			return nil
		}
		found = src
	}
	return found
}

// update follows the session's: it forgets the sources that have left, and looks again at the packets that had
// no section.
func (r *router) update(now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.sources, func(_ uint32, src *source) bool {
		if src.original != nil {
			src = src.original
		}
		if src.stream != nil {
			return src.stream.isGone(now)
		}
		byeAt := src.unbound.ByeAt()
		return !byeAt.IsZero() && now.Sub(byeAt) > r.bundle.session.cfg.Linger
	})
	r.retryUnrouted(now)
}
