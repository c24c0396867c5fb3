// Package transfer is the work behind sendrecv: it reaches a peer, and moves an input's
// frames into a session or a session's into an output.
//
// Send (send.go) and Receive (receive.go) are the two jobs. Both get their session from
// peer.go, and peer_paths.go looks after its standby paths.
//
// Send reads an Input (input.go), which play.go hands to each session and loop.go repeats. rendition.go switches
// among its encodings, as ladder.go decides. Receive writes an Output (output.go), whose file
// file.go guards. Both are containers, unless one of the kinds in kinds.go recognizes the argument.
package transfer

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/scopelog"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/signaling"
	"github.com/dccpmedia/dccpmedia/transport"
)

// Peer says how to reach the other end: by listening, by calling, through files, or by its announcement.
type Peer struct {
	Listen string // "[host]:port"
	Call   string // "[https://]host:port[/name]"
	Token  string // for a gateway at Call
	Files  Files
	// Announcement is a file with a static description of the sender's stream.
	Announcement string
	Config       negotiator.Config
	Events       Events
	// Secured, if set, learns how the call is protected, just before Events.Started.
	Secured func(negotiator.Security)
	// Standby lists further addresses of this host, for standby paths.
	Standby []netip.Addr
	// Moved, if set, learns that the stream has changed to another path.
	Moved func(transport.Path)
}

// Files exchanges SDP through two files, which anything may carry between the ends.
type Files struct {
	Offer, Answer string
	Offering      bool          // this end writes the offer
	Patience      time.Duration // how long to wait for the other end's part; zero for the default
}

// Events tell the user what is going on. Each must be set.
type Events struct {
	Listening  func(net.Addr)
	Waiting    func(string) // says what for
	Negotiated func(offer, answer []byte)
	Started    func(*rtpdccp.Session)
	Warning    func(string)
}

// connect returns a running session, and a function to call once it has ended.
func (p *Peer) connect(ctx context.Context, tracks []negotiator.Track) (*rtpdccp.Session, func(), error) {
	session, stopListening, err := p.reach(ctx, tracks)
	if err != nil {
		stopListening()
		return nil, nil, p.withRemedy(err)
	}
	if p.Secured != nil {
		p.Secured(session.Security())
	}
	p.Events.Started(session.Session)
	stopPaths := p.managePaths(ctx, session.Session)
	return session.Session, func() {
		stopPaths()
		_ = session.Close()
		stopListening()
	}, nil
}

// reach makes the call. A listener stays up until stopListening is called, even after an
// error, since the session uses its socket and further callers must hear that it is busy.
func (p *Peer) reach(ctx context.Context, tracks []negotiator.Track,
) (session *signaling.Session, stopListening func(), err error) {
	cfg := &signaling.Config{
		Negotiator:    p.Config,
		Negotiated:    p.Events.Negotiated,
		Reason:        func(err error) string { return p.withRemedy(err).Error() },
		LoggerFactory: scopelog.Factory{Scope: "signaling", Info: p.Events.Waiting, Warn: p.Events.Warning},
	}
	stopListening = func() {}
	switch {
	case p.Listen != "":
		listener, listenErr := signaling.Listen(p.Listen, cfg)
		if listenErr != nil {
			return nil, stopListening, listenErr
		}
		stopListening = func() { _ = listener.Close() }
		p.Events.Listening(listener.Addr())
		session, err = listener.Accept(ctx, tracks...)
	case p.Call != "":
		cfg.Token = p.Token
		session, err = signaling.Dial(ctx, p.Call, cfg, tracks...)
	case p.Announcement != "":
		session, err = join(ctx, p.Announcement, cfg, tracks)
	case p.Files.Offering:
		cfg.Patience = p.Files.Patience
		session, err = signaling.OfferByFile(ctx, p.Files.Offer, p.Files.Answer, cfg, tracks...)
	default:
		cfg.Patience = p.Files.Patience
		session, err = signaling.AnswerByFile(ctx, p.Files.Offer, p.Files.Answer, cfg, tracks...)
	}
	return session, stopListening, err
}

// withRemedy names the flag that mends a failed call. The library knows of no flags.
func (p *Peer) withRemedy(err error) error {
	switch {
	case errors.Is(err, negotiator.ErrPassphrase):
		return fmt.Errorf("%w; give both ends the same --passphrase", err)
	case errors.Is(err, negotiator.ErrNative) && p.Announcement != "":
		return fmt.Errorf("%w; give --native for DCCP/RTP, and not for UDP/DCCP/RTP", err)
	case errors.Is(err, negotiator.ErrNative):
		return fmt.Errorf("%w; give --native to both ends or to neither", err)
	case errors.Is(err, negotiator.ErrSecurity):
		return fmt.Errorf("%w; give both ends the same --security", err)
	case errors.Is(err, signaling.ErrNoPeer) && p.Call != "":
		return fmt.Errorf("%w; start the other end with --listen, or check the address", err)
	case errors.Is(err, transport.ErrTimeout) && p.Files.Offer != "":
		return fmt.Errorf("%w (--advertise, --bind)", err)
	default:
		return err
	}
}
