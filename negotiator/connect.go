package negotiator

import (
	"cmp"
	"context"
	"errors"
	"net"
	"strconv"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// conn is a *transport.Conn or a *dtlswrap.Conn.
type conn interface {
	rtpdccp.Conn
	net.Conn
	Err() error
}

// listener has one of its fields set, or neither.
type listener struct {
	plain  *transport.Listener
	secure *dtlswrap.Listener
}

func (l listener) close() {
	if l.plain != nil {
		_ = l.plain.Close()
	} else if l.secure != nil {
		_ = l.secure.Close()
	}
}

// listenOnFreePort listens on the wanted DCCP port, or else on a random one, and puts that in b's description.
// A port of its own ties a connection to its call, even through a NAT. The port is even, with RTCP on the next,
// as RFC 5762 §5.1 asks. The caller holds the lock.
func (c *Call) listenOnFreePort(b *bundle, wanted uint16, withRTCP bool) error {
	const (
		firstPort = 1024
		lastPort  = 1<<16 - 1
		portPairs = (1<<16 - firstPort) / 2
		tries     = 64
	)
	err := transport.ErrPortInUse
	for try := 0; errors.Is(err, transport.ErrPortInUse) && try < tries; try++ {
		b.local.DCCPPort = wanted
		if try > 0 || wanted < firstPort || withRTCP && wanted == lastPort {
			b.local.DCCPPort = uint16(firstPort + 2*(random()%portPairs))
		}
		b.listeners[mainComponent].close() // it is open if only RTCP's port was in use
		b.listeners[mainComponent], err = c.listen(b, mainComponent)
		if err == nil && withRTCP {
			b.listeners[rtcpComponent], err = c.listen(b, rtcpComponent)
		}
	}
	return err
}

func (c *Call) listen(b *bundle, component int) (l listener, err error) {
	cfg := c.transportConfig(b.local.DCCPPort+uint16(component), b.serviceCode(component))
	if b.security.usesDTLS() {
		l.secure, err = dtlswrap.Listen(c.endpoint, cfg, c.dtlsConfig(b))
	} else {
		l.plain, err = c.endpoint.Listen(cfg)
	}
	return l, err
}

func (c *Call) transportConfig(port uint16, service transport.ServiceCode) *transport.Config {
	cfg := c.cfg.Transport
	cfg.Port = port
	cfg.ServiceCode = service
	return &cfg
}

func (c *Call) dtlsConfig(b *bundle) *dtlswrap.Config {
	return &dtlswrap.Config{
		Certificate:      c.certificate,
		PeerFingerprints: fingerprintsOf(&b.remote),
		Records:          b.security == DTLS,
		Timeout:          c.cfg.Timeout,
		LoggerFactory:    c.cfg.LoggerFactory,
	}
}

// peerAddress returns the address and the DCCP port at which the peer listens for a component.
func (b *bundle) peerAddress(component int) (address string, dccpPort uint16) {
	host, dccpPort := b.host, b.remote.DCCPPort
	if component == rtcpComponent {
		host = cmp.Or(b.remote.RTCPAddress, host)
		dccpPort = cmp.Or(b.remote.RTCPPort, dccpPort+1)
	}
	port := b.remote.Port
	if profileOf(b.remote.Proto).native {
		port = dccpPort
	}
	return net.JoinHostPort(host, strconv.Itoa(int(port))), dccpPort
}

// open makes one of a bundle's connections. The active end is the client of both DCCP and DTLS.
func (c *Call) open(ctx context.Context, b *bundle, component int) (conn, error) {
	var plain *transport.Conn
	var err error
	switch l := b.listeners[component]; {
	case b.local.Setup == sdpdccp.Active:
		address, dccpPort := b.peerAddress(component)
		cfg := c.transportConfig(dccpPort, b.serviceCode(component))
		if b.security.usesDTLS() {
			return asConn(dtlswrap.Dial(ctx, c.endpoint, address, cfg, c.dtlsConfig(b)))
		}
		plain, err = c.endpoint.Dial(ctx, address, cfg)
	case l.secure != nil:
		return asConn(acceptPeer(ctx, l.secure))
	default:
		plain, err = l.plain.Accept(ctx)
	}
	if err == nil && b.security == SDES {
		return asConn(dtlswrap.SDES(plain, keyOf(b.local.Cryptos[0]), keyOf(b.remote.Cryptos[0])))
	}
	return asConn(plain, err)
}

// asConn keeps a nil pointer from becoming an interface value that is not nil.
func asConn[T conn](c T, err error) (conn, error) {
	if err != nil {
		return nil, err
	}
	return c, nil
}

// acceptPeer waits for the one client that has the right key. A stranger can make a
// handshake fail, so it goes on waiting after a failure. If time runs out, it returns the last failure, which
// is the likely cause.
func acceptPeer(ctx context.Context, l *dtlswrap.Listener) (*dtlswrap.Conn, error) {
	var last error
	for {
		conn, err := l.Accept(ctx)
		if _, failed := errors.AsType[*dtlswrap.HandshakeError](err); !failed {
			if last != nil && errors.Is(err, context.DeadlineExceeded) {
				err = last
			}
			return conn, err
		}
		last = err
	}
}
