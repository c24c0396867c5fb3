package transfer

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"sync"

	"github.com/dccpmedia/dccpmedia/internal/signal"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// maxCandidates bounds the calls that a listener has answered and that have not yet
// connected. The oldest makes way.
const maxCandidates = 16

// waiting is a listener until it has its peer.
//
// Without a passphrase, the first offer that it can accept is that peer. With one,
// an offer may be a recording of somebody else's, and proves nothing until its
// handshake is over. Several may then be under way, and the first to finish wins.
type waiting struct {
	*Peer
	tracks   []negotiator.Track
	endpoint *transport.Endpoint
	ctx      context.Context
	outcome  chan outcome
	starting sync.WaitGroup

	mu         sync.Mutex
	busy       bool
	candidates []*negotiator.Call
}

type outcome struct {
	running
	err error
}

func (p *Peer) listen(ctx context.Context, tracks []negotiator.Track) (running, error) {
	tcp, endpoint, err := signal.Bind(ctx, p.Listen, &p.Config.Transport)
	if err != nil {
		return running{}, err
	}
	p.Events.Listening(tcp.Addr())
	waitCtx, decided := context.WithCancel(ctx)
	w := &waiting{Peer: p, tracks: tracks, endpoint: endpoint, ctx: waitCtx, outcome: make(chan outcome)}
	stop := signal.Serve(tcp, w.handle)

	var o outcome
	select {
	case o = <-w.outcome:
	case <-ctx.Done():
		o.err = context.Cause(ctx)
	}
	decided()
	w.mu.Lock()
	w.busy = true
	w.mu.Unlock()
	w.starting.Wait()
	o.release = func() {
		stop()
		_ = endpoint.Close()
	}
	if o.err != nil {
		o.release()
	}
	return o.running, o.err
}

// handle answers one offer at a time, which also bounds the memory that checking
// passphrases takes.
func (w *waiting) handle(offer []byte, reached netip.Addr) ([]byte, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.busy || w.ctx.Err() != nil {
		return nil, &signal.Refusal{Status: http.StatusConflict, Reason: "it is busy with another call"}
	}
	// Always passive: an offer cannot make a listener send to some other address.
	cfg := w.Config
	cfg.Endpoint, cfg.Setup = w.endpoint, sdpdccp.Passive
	if cfg.Advertise == "" {
		cfg.Advertise = reached.WithZone("").String()
	}
	call, err := answer(&cfg, offer, w.tracks)
	if err != nil {
		w.Events.Warning(fmt.Sprintf("refused a call: %v", err))
		if errors.Is(err, negotiator.ErrPassphrase) {
			err = &signal.Refusal{Status: http.StatusForbidden, Reason: err.Error()}
		}
		return nil, err
	}
	if len(w.candidates) == maxCandidates {
		oldest := w.candidates[0]
		w.candidates = w.candidates[1:]
		w.starting.Go(func() { _ = oldest.Close() })
	}
	w.busy, w.candidates = cfg.Passphrase == "", append(w.candidates, call)
	body := call.SDP()
	w.Events.Negotiated(offer, body)
	w.starting.Go(func() { w.try(call) })
	return body, nil
}

func (w *waiting) try(call *negotiator.Call) {
	r, err := start(w.ctx, call, overTCP)
	w.mu.Lock()
	evicted := !slices.Contains(w.candidates, call)
	w.candidates = slices.DeleteFunc(w.candidates, func(c *negotiator.Call) bool { return c == call })
	w.mu.Unlock()
	if evicted || err != nil && w.Config.Passphrase != "" {
		if err != nil && w.ctx.Err() == nil {
			w.Events.Warning(fmt.Sprintf("a caller did not connect, so the wait goes on: %v", err))
		}
		return
	}
	select {
	case w.outcome <- outcome{r, err}:
	case <-w.ctx.Done():
		r.abort()
	}
}
