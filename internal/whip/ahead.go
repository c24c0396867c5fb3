package whip

import (
	"context"
	"errors"
	"net"
	"os"
	"time"
)

// aheadLife is how long a connection that was made ahead waits for its offer. A server closes a silent one after 10 s.
const aheadLife = 5 * time.Second

type aheadKey struct{}

// An earlyConn is a TCP connection that is made before its offer is known.
type earlyConn struct {
	address string
	giveUp  context.CancelFunc
	result  chan net.Conn // gets the connection if it is still sound at giveUp, and is then closed
}

// DialAhead returns a context under which the next Post of any kind to target finds its TCP connection made. That is
// for a caller who is still waiting for its first frame, and whose frames would spend a round trip of their latency
// on the connecting. It starts to dial after a pause, so an offer that is ready sooner causes no second connection.
// Call stop once no further Post is to come.
func DialAhead(ctx context.Context, target string, pause time.Duration) (_ context.Context, stop func()) {
	u, err := ParseTarget(target)
	if err != nil {
		return ctx, func() {} // Post will say so
	}
	waiting, giveUp := context.WithCancel(ctx)
	e := &earlyConn{address: HostPort(u), giveUp: giveUp, result: make(chan net.Conn, 1)}
	go e.keep(waiting, pause)
	return context.WithValue(ctx, aheadKey{}, e), func() {
		if conn := e.take(); conn != nil {
			_ = conn.Close()
		}
	}
}

// keep dials, and watches the connection until it is wanted, is closed by the server, or has waited too long.
func (e *earlyConn) keep(wanted context.Context, pause time.Duration) {
	defer close(e.result)
	select {
	case <-time.After(pause):
	case <-wanted.Done():
		return
	}
	ctx, cancel := context.WithTimeout(wanted, aheadLife)
	defer cancel()
	conn, err := dialPatiently(ctx)(ctx, "tcp", e.address)
	if err != nil {
		return
	}
	context.AfterFunc(ctx, func() { _ = conn.SetReadDeadline(time.Now()) })
	_, err = conn.Read(make([]byte, 1))
	if errors.Is(err, os.ErrDeadlineExceeded) && wanted.Err() != nil && conn.SetReadDeadline(time.Time{}) == nil {
		e.result <- conn
		return
	}
	_ = conn.Close()
}

// take returns nil if there is no sound connection, or if it has been taken.
func (e *earlyConn) take() net.Conn {
	e.giveUp()
	return <-e.result
}

// preferEarly returns a dialer that uses the connection of DialAhead, if ctx has one.
func preferEarly(ctx context.Context, dial dialer) dialer {
	e, ok := ctx.Value(aheadKey{}).(*earlyConn)
	if !ok {
		return dial
	}
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		if address == e.address {
			if conn := e.take(); conn != nil {
				return conn, nil
			}
		}
		return dial(ctx, network, address)
	}
}
