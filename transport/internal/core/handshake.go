package core

import (
	"time"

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
}

// amplification is the credit earned by each byte from an unconfirmed client.
const amplification = 3

// NewClient returns a Flow that is about to send its Request.
func NewClient(now time.Time, cfg Config) *Flow {
	cfg.CCIDs = cfg.CCIDs[:1]
	f := newFlow(now, cfg, false)
	// The CCID is Mandatory, so its own features can follow in the same packet
	// (RFC 4340 §10.3).
	f.adopt(now, feature.Local, cfg.CCIDs[0])
	f.adopt(now, feature.Remote, cfg.CCIDs[0])
	f.owed.request = true
	f.timers.resend.start(now, requestInterval)
	return f
}

// NewServer returns a Flow for a Request that has reached a listener (RFC 4340
// §8.5, step 3). Pass it that Request next.
func NewServer(now time.Time, cfg Config, request *wire.Packet) *Flow {
	f := newFlow(now, cfg, true)
	f.state = Respond
	f.seqs.startReceiving(request.Seq)
	return f
}

func newFlow(now time.Time, cfg Config, server bool) *Flow {
	f := &Flow{cfg: cfg, server: server, features: feature.NewTable(server)}
	f.seqs.startSending(cfg.ISS)
	f.sent.first = cfg.ISS
	f.timers.heard = now
	f.offerFeatures()
	return f
}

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
func (f *Flow) advanceHandshake(now time.Time, p *wire.Packet) {
	switch {
	case f.state == Respond && p.Type == wire.Request:
		f.owed.response = true
	case f.state == Respond:
		f.open(p)
		// The client need not wait for data to learn that it is heard.
		f.owed.ack = true
	case f.state == Request:
		f.state = PartOpen
		f.owed.request, f.owed.ack = false, true
		f.timers.resend.start(now, max(partOpenInterval, 2*f.rtt))
	case f.state == PartOpen && p.Type == wire.Response:
		f.owed.ack = true
	case f.state == PartOpen && p.Type != wire.Sync:
		f.open(p)
	}
}

func (f *Flow) open(p *wire.Packet) {
	f.state, f.seqs.osr, f.seqs.hasOSR = Open, p.Seq, true
	f.handshake, f.owed.response = handshake{}, false
	f.timers.resend.stop()
}
