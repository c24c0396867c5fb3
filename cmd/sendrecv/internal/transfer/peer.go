// Package transfer is the work behind sendrecv: it reaches a peer, and moves a
// file's frames into a session or a session's into a file.
package transfer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/signal"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// Peer says how to reach the other end: by listening, by calling, or through files.
type Peer struct {
	Listen string // "[host]:port"
	Call   string // "[https://]host:port[/name]"
	Token  string // for a gateway at Call
	Files  Files
	Config negotiator.Config
	Events Events
	// Secured, if set, learns how the call is protected, just before Events.Started.
	Secured func(negotiator.Security)
	// Standby lists further addresses of this host, for standby paths.
	Standby []netip.Addr
	// Moved, if set, learns that the stream has changed to another path.
	Moved func(transport.Path)
}

// Events tell the user what is going on. Each must be set.
type Events struct {
	Listening  func(net.Addr)
	Negotiated func(offer, answer []byte)
	Started    func(*rtpdccp.Session)
	Warning    func(string)
}

// running is a call that has started.
type running struct {
	call    *negotiator.Call
	session *rtpdccp.Session
	release func() // frees what reached the peer; may be nil
}

func (r running) abort() {
	if r.session != nil {
		r.session.Abort()
		_ = r.call.Close()
	}
}

// connect returns a running session, and a function to call once it has ended.
func (p *Peer) connect(ctx context.Context, tracks []negotiator.Track) (*rtpdccp.Session, func(), error) {
	reach := p.call
	switch {
	case p.Listen != "":
		reach = p.listen
	case p.Files.Offer != "" && p.Files.Offering:
		reach = p.offerByFile
	case p.Files.Offer != "":
		reach = p.answerByFile
	}
	r, err := reach(ctx, tracks)
	if err != nil {
		return nil, nil, err
	}
	if p.Secured != nil {
		p.Secured(r.call.Security())
	}
	p.Events.Started(r.session)
	stop := p.tendPaths(ctx, r.session)
	return r.session, func() {
		stop()
		if _ = r.call.Close(); r.release != nil {
			r.release()
		}
	}, nil
}

const overTCP = "the offer got through over TCP, so check that UDP can too"

var errOnHold = errors.New("the peer holds the connection (a=setup:holdconn), and sendrecv makes no further offers")

// start adds advice to a timeout. If it fails, the call is closed.
func start(ctx context.Context, call *negotiator.Call, advice string) (running, error) {
	session, err := call.Start(ctx)
	switch {
	case errors.Is(err, transport.ErrTimeout):
		err = fmt.Errorf("%w; %s", err, advice)
	case err == nil && session == nil:
		_ = call.Close()
		err = errOnHold
	}
	return running{call: call, session: session}, err
}

// answer is negotiator.Answer for an end that has no use for a call without media.
func answer(cfg *negotiator.Config, offer []byte, tracks []negotiator.Track) (*negotiator.Call, error) {
	call, err := negotiator.Answer(cfg, offer, tracks...)
	if err != nil {
		return nil, advise(err)
	}
	if err = call.Err(); err == nil && bytes.Contains(call.SDP(), []byte("\na=setup:holdconn")) {
		err = errOnHold
	}
	if err != nil {
		_ = call.Close()
		return nil, advise(err)
	}
	return call, nil
}

// advise names the flag that mends a failed negotiation.
func advise(err error) error {
	switch {
	case errors.Is(err, negotiator.ErrPassphrase):
		return fmt.Errorf("%w; give both ends the same --passphrase", err)
	case errors.Is(err, negotiator.ErrSecurity):
		return fmt.Errorf("%w; give both ends the same --security", err)
	default:
		return err
	}
}

func (p *Peer) call(ctx context.Context, tracks []negotiator.Track) (running, error) {
	remote, err := netio.Resolve(ctx, signal.Address(p.Call), netio.CheckRoute)
	if err != nil {
		return running{}, err
	}
	cfg := p.Config
	if source, err := netio.SourceFor(remote); err == nil && cfg.Advertise == "" {
		cfg.Advertise = source.WithZone("").String()
	}
	call, err := negotiator.Offer(&cfg, tracks...)
	if err != nil {
		return running{}, err
	}
	posting, cancel := context.WithTimeout(ctx, cfg.Timeout)
	defer cancel()
	answer, err := signal.Post(posting, p.Call, p.Token, call.SDP())
	if err == nil {
		err = advise(call.SetAnswer(answer))
	} else if errors.Is(posting.Err(), context.DeadlineExceeded) {
		err = fmt.Errorf("nobody answered at %s within %v; start the other end with --listen, or check the address",
			signal.Address(p.Call), cfg.Timeout)
	}
	if err != nil {
		_ = call.Close()
		return running{}, err
	}
	p.Events.Negotiated(call.SDP(), answer)
	return start(ctx, call, overTCP)
}
