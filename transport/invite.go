package transport

import (
	"context"
	"errors"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// A DCCP-Listen goes out three times, this far apart (RFC 5596 §2.2.2).
const (
	invitations    = 3
	inviteInterval = 200 * time.Millisecond
)

// Invite waits for one known client, and sends it DCCP-Listen packets (RFC 5596) to
// open a NAT or firewall in front of this end. address is the client's UDP
// "host:port", and cfg.ClientPort the DCCP port that it will call from. It gives up
// when ctx ends or after Config.Timeout.
func (e *Endpoint) Invite(ctx context.Context, address string, cfg *Config) (*Conn, error) {
	cfg, err := e.configure(cfg)
	if err != nil {
		return nil, err
	}
	if cfg.ClientPort == 0 {
		return nil, errors.New("transport: Invite needs Config.ClientPort")
	}
	remote, err := resolve(ctx, address, e.Native(), e.checkRoute)
	if err != nil {
		return nil, err
	}
	path, err := e.socket.Route(e.withDCCPPort(remote, cfg.ClientPort))
	if err != nil {
		return nil, err
	}
	l, err := e.listen(cfg, &tuple{path, cfg.Port, cfg.ClientPort})
	if err != nil {
		return nil, err
	}
	defer l.Close()

	for n := range time.Duration(invitations) {
		defer time.AfterFunc(n*inviteInterval, l.invite).Stop()
	}
	ctx, cancel := context.WithTimeout(ctx, cfg.Timeout)
	defer cancel()
	return l.Accept(ctx)
}

func (l *Listener) invite() {
	e := l.endpoint
	e.mu.Lock()
	defer e.mu.Unlock()
	if !l.closed && e.conns[*l.only] == nil {
		p := wire.Packet{Type: wire.Listen, SrcPort: l.only.localPort, DstPort: l.only.remotePort,
			Service: wire.ServiceCode(l.cfg.ServiceCode)}
		e.sendStateless(l.only.Path, p.Append(nil))
	}
}
