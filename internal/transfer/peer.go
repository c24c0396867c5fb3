// Package transfer is the work behind sendrecv: it reaches a peer, and moves a
// file's frames into a session or a session's into a file.
package transfer

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/signal"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// Peer says how to reach the other end: by listening or by calling.
type Peer struct {
	Listen string // "[host]:port"
	Call   string // "host:port[/name]"
	Config negotiator.Config
	Events Events
}

// Events tell the user what is going on. Each must be set.
type Events struct {
	Listening  func(net.Addr)
	Negotiated func(offer, answer []byte)
	Started    func(*rtpdccp.Session)
	Warning    func(string)
}

// connect returns a running session, and a function to call once it has ended.
func (p *Peer) connect(ctx context.Context, tracks []negotiator.Track) (*rtpdccp.Session, func(), error) {
	reach := p.call
	if p.Listen != "" {
		reach = p.listen
	}
	call, release, err := reach(ctx, tracks)
	if err != nil {
		return nil, nil, err
	}
	session, err := call.Start(ctx)
	if err != nil {
		release()
		if errors.Is(err, transport.ErrTimeout) {
			err = fmt.Errorf("%w; the offer got through over TCP, so check that UDP can too", err)
		}
		return nil, nil, err
	}
	p.Events.Started(session)
	return session, func() {
		_ = call.Close()
		release()
	}, nil
}

func (p *Peer) call(ctx context.Context, tracks []negotiator.Track) (*negotiator.Call, func(), error) {
	cfg := p.Config
	ctx, cancel := context.WithTimeout(ctx, cfg.Timeout)
	defer cancel()

	address, _, _ := strings.Cut(p.Call, "/")
	remote, err := net.ResolveUDPAddr("udp", address)
	if err != nil {
		return nil, nil, err
	}
	if source, err := netio.SourceFor(netio.AddrPort(remote)); err == nil && cfg.Advertise == "" {
		cfg.Advertise = source.WithZone("").String()
	}
	call, err := negotiator.Offer(&cfg, tracks...)
	if err != nil {
		return nil, nil, err
	}
	answer, err := signal.Post(ctx, p.Call, call.SDP())
	if err == nil {
		err = call.SetAnswer(answer)
	} else if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		err = fmt.Errorf("nobody answered at %s within %v; start the other end with --listen, or check the address", p.Call, cfg.Timeout)
	}
	if err != nil {
		_ = call.Close()
		return nil, nil, err
	}
	p.Events.Negotiated(call.SDP(), answer)
	return call, func() {}, nil
}

// listen waits for the first offer that it can accept. Later ones are told that it
// is busy.
func (p *Peer) listen(ctx context.Context, tracks []negotiator.Track) (*negotiator.Call, func(), error) {
	tcp, endpoint, err := bind(ctx, p.Listen, &p.Config.Transport)
	if err != nil {
		return nil, nil, err
	}
	p.Events.Listening(tcp.Addr())

	var mu sync.Mutex
	var busy bool
	accepted := make(chan *negotiator.Call, 1)
	stop := signal.Serve(tcp, func(offer []byte, reached netip.Addr) ([]byte, error) {
		mu.Lock()
		defer mu.Unlock()
		if busy {
			return nil, &signal.Refusal{Status: http.StatusConflict, Reason: "it is busy with another call"}
		}
		call, err := p.answer(endpoint, offer, reached, tracks)
		if err != nil {
			p.Events.Warning(fmt.Sprintf("refused a call: %v", err))
			return nil, err
		}
		busy = true
		p.Events.Negotiated(offer, call.SDP())
		accepted <- call
		return call.SDP(), nil
	})
	release := func() {
		stop()
		_ = endpoint.Close()
	}
	select {
	case call := <-accepted:
		return call, release, nil
	case <-ctx.Done():
		release()
		return nil, nil, context.Cause(ctx)
	}
}

func (p *Peer) answer(e *transport.Endpoint, offer []byte, reached netip.Addr, tracks []negotiator.Track) (*negotiator.Call, error) {
	// Always passive: an offer cannot make a listener send to some other address.
	cfg := p.Config
	cfg.Endpoint, cfg.Setup = e, sdpdccp.Passive
	if cfg.Advertise == "" {
		cfg.Advertise = reached.WithZone("").String()
	}
	call, err := negotiator.Answer(&cfg, offer, tracks...)
	if err != nil {
		return nil, err
	}
	if err := call.Err(); err != nil {
		_ = call.Close()
		return nil, err
	}
	return call, nil
}

// bind takes one port number for both TCP and UDP.
func bind(ctx context.Context, address string, cfg *transport.Config) (net.Listener, *transport.Endpoint, error) {
	var lc net.ListenConfig
	for tries := 8; ; tries-- {
		tcp, err := lc.Listen(ctx, "tcp", address)
		if err != nil {
			return nil, nil, err
		}
		udp, err := lc.ListenPacket(ctx, "udp", tcp.Addr().String())
		if err == nil {
			var e *transport.Endpoint
			if e, err = transport.NewEndpoint(udp, cfg); err == nil {
				return tcp, e, nil
			}
			_ = udp.Close()
		}
		_ = tcp.Close()
		if tries == 0 || !strings.HasSuffix(address, ":0") { // with port 0, another may be free for both
			return nil, nil, err
		}
	}
}
