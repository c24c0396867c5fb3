package core

import (
	"bytes"
	"cmp"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ackvec"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// handshake is the state that matters only before OPEN.
type handshake struct {
	// credit is how many more bytes a server may send to an address that has
	// not yet shown that it receives them.
	credit int
	// cookies and confirms go on every packet that a client sends in PARTOPEN.
	// The cookies must (RFC 4340 §8.1.4); Linux resets the connection unless the
	// first packet that reaches it settles every Change.
	cookies, confirms wire.Options

	response []byte      // the data of every Response
	request  wire.Seq    // the newest Request
	held     bool        // the Response waits for Respond
	drop     ackvec.Drop // why the latest Request's data was not taken
	invited  bool        // a DCCP-Listen has already drawn a Request
}

const (
	// amplification is the credit earned by each byte from an unconfirmed client.
	amplification = 3

	// featPayload, an experimental feature located at the server, carries
	// draft-agl-tcpm-sadata's option over: it says that a Response has the payload.
	featPayload feature.ID = 120
	// MaxPayload is the limit of that draft's §8.
	MaxPayload = 64
)

// NewClient returns a Flow that is about to send its Request.
func NewClient(now time.Time, cfg Config) *Flow {
	cfg.CCIDs = clientOffer(cfg.CCIDs)
	f := newFlow(now, cfg, false)
	f.presumeCCID(now)
	if cfg.Thin {
		f.becomeThin(thinBoth)
	} else if cfg.WantPayload {
		f.features.Ask(feature.Remote, featPayload, feature.PreferOn, false)
		f.cfg.ResponseRoom = MaxPayload
	}
	f.toSend.request = true
	f.timers.resend.start(now, cmp.Or(cfg.RequestInterval, cfg.CCIDs[0].RequestInterval, requestInterval))
	return f
}

// NewServer returns a Flow for a Request that has reached a listener (RFC 4340
// §8.5, step 3). Pass it that Request next.
func NewServer(now time.Time, cfg Config, request *wire.Packet) *Flow {
	cfg.CCIDs = favourOptIn(cfg.CCIDs, request)
	f := newFlow(now, cfg, true)
	f.state = Respond
	f.seqs.startReceiving(request.Seq)
	h := &f.handshake
	h.cookies = cfg.Cookie
	h.credit = cfg.Credit
	switch {
	case cfg.Thin || IsThin(request):
		f.startThinServer(now, request)
	case cfg.Cookie != nil:
		// A cookie does not hold the Request's data, so no data is taken or sent.
	case len(request.Data) > 0:
		f.peerData = bytes.Clone(request.Data)
		h.held = cfg.Hold
	case cfg.Payload != nil && amplification*request.Len() >= f.responseHeader()+len(cfg.Payload):
		f.features.Accept(feature.Local, featPayload, feature.PreferOn)
	}
	return f
}

func newFlow(now time.Time, cfg Config, server bool) *Flow {
	f := &Flow{cfg: cfg, server: server, features: feature.NewTable(server), began: now}
	f.seqs.startSending(cfg.ISS)
	f.sent.start(cfg.ISS)
	f.mtu = newPathMTU(now, &cfg)
	f.timers.lastReceived = now
	f.offerFeatures()
	return f
}

// responseHeader is the most that a Response takes besides its data, when it
// answers a Request like ours.
func (f *Flow) responseHeader() int {
	const plain = 28 + 132
	if f.cfg.Multipath != nil {
		return plain + multipathResponse
	}
	return plain
}

// PeerData returns the data of the peer's Request or Response.
func (f *Flow) PeerData() []byte { return f.peerData }

// HasPayload reports whether the Response carried the server's payload.
func (f *Flow) HasPayload() bool { return f.hasPayload }

// Held reports whether the Response waits for Respond, and how much data it can take.
func (f *Flow) Held() (room int, held bool) {
	return max(min(f.handshake.credit, f.mtu.base)-f.responseHeader(), 0), f.handshake.held && f.state == Respond
}

// Respond releases the Response, with data if that fits.
func (f *Flow) Respond(data []byte) {
	if room, held := f.Held(); held && len(data) <= room {
		f.handshake.response = bytes.Clone(data)
	}
	f.handshake.held = false
}

// Invited takes a DCCP-Listen, the first of which hurries the next Request (RFC 5596 §2.2.3.1).
func (f *Flow) Invited(now time.Time, service wire.ServiceCode) {
	if f.state == Request && service == f.cfg.Service && !f.handshake.invited {
		f.handshake.invited = true
		f.toSend.request = true
		f.timers.resend.start(now, 2*f.timers.resend.interval)
	} else {
		f.counters.Invalid++
	}
}

func (f *Flow) requestOptions(now time.Time, b wire.Options, p *wire.Packet) wire.Options {
	b = f.features.AppendChanges(b, controlOptions, f.seqs.gss.Add(1))
	if f.Thin() {
		return append(b[:0], thinRequest...)
	}
	b = f.appendMultipath(now, b, wire.Request)
	b = b.AddUint(wire.OptTimestamp, uint64(f.timestamp(now)), 4)
	if p.Len()+(len(b)+3)&^3+len(f.cfg.RequestData) <= f.mtu.current { // the path may have proved too narrow
		p.Data = f.cfg.RequestData
	}
	if f.cfg.ResponseRoom > 0 {
		// No Response is longer than BasePacket, so padding for more would earn nothing.
		room := min(f.cfg.ResponseRoom, f.cfg.BasePacket-f.responseHeader())
		want := (room + f.responseHeader() + amplification - 1) / amplification
		b = append(b, zeros[:max(min(want, f.mtu.base)-p.Len()-len(b), 0)]...)
	}
	return b
}

func (f *Flow) responseOptions(now time.Time, b wire.Options, p *wire.Packet) wire.Options {
	h := &f.handshake
	f.hasPayload = f.features.On(feature.Local, featPayload)
	if f.hasPayload {
		h.response = f.cfg.Payload
	}
	if f.responseHeader()+len(h.response) <= f.mtu.current { // the path may have proved too narrow
		p.Data = h.response
	}
	b = f.appendMultipath(now, b, wire.Response)
	limit := min(len(b)+controlOptions, min(h.credit, f.mtu.base)-p.Len()) &^ 3
	if f.Thin() {
		limit -= 3
	}
	if h.drop != ackvec.Delivered { // RFC 4340 §8.1.3
		b = b.Add(wire.OptDataDropped, byte(h.drop)<<4)
	}
	if f.thin == thinServer {
		b = f.appendThinConfirms(b, limit)
	} else {
		b = f.features.AppendConfirms(b, limit)
	}
	b = f.features.AppendChanges(b, limit, f.seqs.gss.Add(1))
	switch f.thin {
	case thinBoth:
		return append(b[:0], thinResponse...)
	case thinServer:
		return b.Add(wire.OptMandatory).Add(optThin)
	default:
		return f.appendEcho(now, b, limit)
	}
}

// timestamp is the value of a Timestamp option sent at t (RFC 4340 §13.1).
func (f *Flow) timestamp(t time.Time) uint32 { return uint32(t.Sub(f.began) / wire.TimeUnit) }

// measureHandshake takes the first round-trip sample, from the Response or from
// the packet that answers it.
func (f *Flow) measureHandshake(now time.Time) {
	if f.rtt > 0 || f.ack.SentAt.IsZero() {
		return
	}
	f.rtt = max(now.Sub(f.ack.SentAt)-f.ack.Elapsed, time.Microsecond)
	if f.tx != nil {
		f.tx.Start(now, f.rtt)
	}
	if f.rx != nil {
		f.rx.Start(now, f.rtt)
	}
}

// advanceHandshake is steps 10 to 12 of RFC 4340 §8.5.
func (f *Flow) advanceHandshake(now time.Time, p *wire.Packet, corrupt bool) {
	switch {
	case f.state == Respond && p.Type == wire.Request:
		f.toSend.response = true
		f.handshake.request = f.seqs.gsr
		f.judgeRequestData(p, corrupt)
	case f.state == Respond:
		// Data may have been lost since that Request (RFC 4342 §6.1). A thin client sent none.
		if f.rx != nil && !f.Thin() {
			f.rx.Received(now, ccid.Arrival{Seq: f.handshake.request, Type: wire.Request})
		}
		f.open(p)
		// The client need not wait for data to learn that it is heard.
		f.toSend.ack = true
	case f.state == Request:
		f.state = PartOpen
		if !corrupt {
			f.peerData = bytes.Clone(p.Data)
			f.hasPayload = f.features.On(feature.Remote, featPayload)
		}
		f.toSend.request = false
		f.toSend.ack = true
		f.timers.resend.start(now, max(partOpenInterval, 2*f.rtt))
	case f.state == PartOpen && p.Type == wire.Response:
		f.toSend.ack = true
	case f.state == PartOpen && p.Type != wire.Sync:
		f.open(p)
	}
}

// judgeRequestData decides what the Response says of a Request's data. Only the first
// Request's is taken (RFC 4340 §8.1.3), and not if it is corrupt (§9.3).
func (f *Flow) judgeRequestData(p *wire.Packet, corrupt bool) {
	switch h := &f.handshake; {
	case len(p.Data) == 0:
		h.drop = ackvec.Delivered
	case corrupt:
		h.drop = ackvec.Corrupt
		if f.counters.PacketsReceived == 1 {
			f.peerData = nil
			h.held = false
		}
	case f.peerData == nil || p.Seq != f.seqs.isr:
		h.drop = ackvec.Protocol
	default:
		h.drop = ackvec.Delivered
	}
}

func (f *Flow) open(p *wire.Packet) {
	f.state = Open
	f.seqs.osr = p.Seq
	f.seqs.hasOSR = true
	f.handshake = handshake{}
	f.toSend.response = false
	f.timers.resend.stop()
}
