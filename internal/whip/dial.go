package whip

import (
	"context"
	"net"
	"time"
)

const (
	// redialInterval is how long one attempt to connect runs alone. TCP's own retries start after a second and
	// grow ever further apart. So one lost packet would cost the start of a live feed, and an attempt that began in an
	// outage could miss its end by many seconds.
	redialInterval = 350 * time.Millisecond
	// dialPatience is how long each attempt goes on, for a slow name server or a long path.
	dialPatience = 8 * time.Second
)

// PostEagerly is PostOnce for a caller that waits for an outage to end. While its attempt to connect gets
// no reply, it starts others beside it, each of which resolves the name anew.
func PostEagerly(ctx context.Context, target, token string, offer []byte) ([]byte, error) {
	return post(ctx, dialEagerly(ctx, tcpDialer.DialContext), target, token, offer)
}

// dialEagerly returns the first result of any attempt. Like dialPatiently, it goes by the request's context.
func dialEagerly(ctx context.Context, dial dialer) dialer {
	type result struct {
		conn net.Conn
		err  error
	}
	return func(_ context.Context, network, address string) (net.Conn, error) {
		ctx, cancel := context.WithTimeout(ctx, dialPatience)
		defer cancel()
		first, decided := make(chan result), make(chan struct{})
		defer close(decided)
		attempt := func() {
			conn, err := dial(ctx, network, address)
			select {
			case first <- result{conn, err}:
			case <-decided:
				if err == nil {
					_ = conn.Close()
				}
			}
		}
		for {
			go attempt()
			select {
			case r := <-first:
				return r.conn, r.err
			case <-time.After(redialInterval):
			}
		}
	}
}
