// Package transfer is the work behind sendrecv: it reaches a peer, and moves an input's
// frames into a session or a session's into an output.
//
// Send (send.go) and Receive (receive.go) are the two jobs. peer_sessions.go runs them in one
// session after another, which peer.go makes, and peer_paths.go looks after their standby paths.
//
// Send reads an Input (input.go), which play.go hands to each session and loop.go repeats. rendition.go switches
// among its encodings, as ladder.go decides. Receive writes an Output (output.go), whose file
// file.go guards. Both are containers, unless one of the kinds in kinds.go recognizes the argument.
// recording.go joins the sessions into one stream, and cuts that into the files that series.go names.
// recording_tracks.go finds a place for the tracks that a session gains.
package transfer

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/scopelog"
	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/uplink"
	"github.com/dccpmedia/dccpmedia/internal/whip"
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
	// Reconnect has a job go on in another session whenever one ends. CouldReconnect says that the user
	// might have asked for that, so that errors should mention it.
	Reconnect, CouldReconnect bool
	// Secured, if set, learns how the call is protected, just before Events.Started.
	Secured func(negotiator.Security)
	// Uplinks says which paths to open beside the first.
	Uplinks uplink.Plan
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
	// Ended is for a session that another is to follow. The cause is nil if the peer ended it in order.
	Ended func(cause error)
}

// CallAhead makes the part of a call that needs no tracks, if the input keeps it waiting. A live input's first frames
// wait for the rest of the call, and that is taken out of their latency. Give Send the context, and then call stop.
func (p *Peer) CallAhead(ctx context.Context) (_ context.Context, stop func()) {
	const slowOpening = 100 * time.Millisecond
	if p.Call == "" {
		return ctx, func() {}
	}
	return whip.DialAhead(ctx, p.Call, slowOpening)
}

// A connector returns the next session.
type connector func(context.Context) (*signaling.Session, error)

// open prepares to reach the peer. A listener stays up until stopListening is called, since its sessions
// use its socket and further callers must hear that it is busy.
func (p *Peer) open(tracks func() []negotiator.Track) (_ connector, stopListening func(), _ error) {
	cfg := &signaling.Config{
		Negotiator:    p.Config,
		Reconnect:     p.Reconnect,
		Negotiated:    p.Events.Negotiated,
		Reason:        func(err error) string { return p.withRemedy(err).Error() },
		LoggerFactory: scopelog.Factory{Scope: "signaling", Info: p.Events.Waiting, Warn: p.Events.Warning},
	}
	if p.Listen == "" {
		reach := func(ctx context.Context) (*signaling.Session, error) { return p.reach(ctx, *cfg, tracks()) }
		return reach, func() {}, nil
	}
	listener, err := signaling.Listen(p.Listen, cfg)
	if err != nil {
		return nil, nil, err
	}
	p.Events.Listening(listener.Addr())
	accept := func(ctx context.Context) (*signaling.Session, error) { return listener.Accept(ctx, tracks()...) }
	return accept, func() { _ = listener.Close() }, nil
}

// reach makes the call of an end that does not listen.
func (p *Peer) reach(ctx context.Context, cfg signaling.Config, tracks []negotiator.Track) (*signaling.Session, error) {
	if p.Call != "" {
		cfg.Token = p.Token
		return signaling.Dial(ctx, p.Call, &cfg, tracks...)
	}
	if p.Announcement != "" {
		return join(ctx, p.Announcement, &cfg, tracks)
	}
	cfg.Patience = p.Files.Patience
	if p.Files.Offering {
		return signaling.OfferByFile(ctx, p.Files.Offer, p.Files.Answer, &cfg, tracks...)
	}
	return signaling.AnswerByFile(ctx, p.Files.Offer, p.Files.Answer, &cfg, tracks...)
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
		return p.mentionReconnect(fmt.Errorf("%w; start the other end with --listen, or check the address", err))
	case errors.Is(err, transport.ErrTimeout) && p.Files.Offer != "":
		return fmt.Errorf("%w (--advertise, --bind)", err)
	case errors.Is(err, transport.ErrTimeout):
		return p.mentionReconnect(err)
	default:
		return err
	}
}
