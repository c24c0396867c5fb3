// Package perf sends and sinks bare datagrams, to test a path or another DCCP stack.
//
// perf.go has the caller, the listener's service, and a load at a fixed or an unlimited rate.
// adaptive.go has the load that behaves like a video encoder.
package perf

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"time"

	"github.com/dccpmedia/dccpmedia/transport"
)

// Load is what a caller sends: until Count datagrams or Duration, whichever is set.
type Load struct {
	Count    int
	Duration time.Duration
	Size     int
	Rate     float64 // bits a second; zero is all that is allowed
	// Least and Most, if set, bound a rate that follows the target bitrate.
	Least, Most float64
}

// Largest is the Size of datagrams that are as large as the path allows.
const Largest = 1 << 16

// usualLimit is the largest datagram on an IPv4 path with an MTU of 1500. A Size up to
// that shrinks to fit a narrower path, and a larger one is taken for a mistake.
const usualLimit = 1432

// Result describes one finished connection.
type Result struct {
	Peer    net.Addr
	Elapsed time.Duration
	transport.Stats
}

// Dial calls address, and tries again until cfg.Timeout while nothing listens there.
func Dial(ctx context.Context, address string, cfg *transport.Config) (*transport.Conn, error) {
	const retryInterval = 200 * time.Millisecond
	for giveUp := time.Now().Add(cfg.Timeout); ; {
		c, err := transport.Dial(ctx, address, cfg)
		if !errors.Is(err, transport.ErrUnreachable) || time.Until(giveUp) < retryInterval {
			return c, err
		}
		sleep(ctx, retryInterval)
	}
}

func sleep(ctx context.Context, d time.Duration) {
	if d > 0 {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
	}
}

// Call runs source on c, waits for any echoes, and closes c.
func Call(ctx context.Context, c *transport.Conn, source func(context.Context, *transport.Conn) error) (Result, error) {
	began := time.Now()
	readErr := make(chan error, 1)
	go func() { readErr <- sink(c, false) }()

	err := source(ctx, c)
	elapsed := time.Since(began)
	if err == nil {
		awaitEchoes(ctx, c)
	}
	err = cmp.Or(err, c.Close())
	return Result{c.RemoteAddr(), elapsed, c.Stats()}, cmp.Or(err, <-readErr)
}

// Send is a source for Call. A datagram is its 32-bit number, from zero; after that,
// byte i is i mod 256. If the path shrinks, so do the datagrams.
func (l Load) Send(ctx context.Context, c *transport.Conn) error {
	if limit := c.MaxPacketSize(); l.Size > max(limit, usualLimit) && l.Size != Largest {
		return &transport.SizeError{Size: l.Size, Max: limit}
	}
	if l.Duration > 0 {
		var cancel func()
		ctx, cancel = context.WithTimeout(ctx, l.Duration)
		defer cancel()
	}
	data := make([]byte, max(l.Size, 4))
	for i := range data {
		data[i] = byte(i)
	}
	if l.Most > 0 {
		return l.sendFrames(ctx, c, data)
	}
	due := time.Now()
	for n := 0; l.Count == 0 || n < l.Count; {
		err := c.WaitWritable(ctx)
		if ctx.Err() != nil {
			return nil // the time is up, or the user has had enough
		}
		size := min(l.Size, c.MaxPacketSize())
		if err == nil {
			_, err = c.Write(numbered(data, n)[:size])
		}
		if isTooLarge(err) {
			continue
		} else if err != nil {
			return err
		}
		n++
		if l.Rate > 0 {
			due = due.Add(time.Duration(float64(8*max(size, 1)) / l.Rate * float64(time.Second)))
			sleep(ctx, time.Until(due))
		}
	}
	return nil
}

// numbered writes n at the start of data.
func numbered(data []byte, n int) []byte {
	binary.BigEndian.PutUint32(data, uint32(n))
	return data
}

// isTooLarge reports whether a datagram was refused for its size, as when the path has just shrunk.
func isTooLarge(err error) bool {
	_, tooBig := errors.AsType[*transport.SizeError](err)
	return tooBig
}

// awaitEchoes returns once all that was sent has come back, or nothing has for a while.
func awaitEchoes(ctx context.Context, c *transport.Conn) {
	const poll = 10 * time.Millisecond
	var last transport.Stats
	for changed := time.Now(); ctx.Err() == nil; sleep(ctx, poll) {
		s := c.Stats()
		if s.DatagramsReceived != last.DatagramsReceived || s.DatagramsSent != last.DatagramsSent {
			last = s
			changed = time.Now()
		}
		quiet := 4*s.RTT + 200*time.Millisecond
		if s.DatagramsReceived > 0 { // the peer does echo, so the rest is worth a longer wait
			quiet += time.Second
		}
		allEchoed := s.Queued == 0 && s.DatagramsReceived >= s.DatagramsSent
		if allEchoed || time.Since(changed) > quiet {
			return
		}
	}
}

// Serve discards or echoes datagrams until the peer closes or ctx ends.
func Serve(ctx context.Context, c *transport.Conn, echo bool) (Result, error) {
	began := time.Now()
	defer context.AfterFunc(ctx, func() { _ = c.Close() })()
	err := sink(c, echo)
	elapsed := time.Since(began)
	_ = c.Close() // echoes that the peer did not wait for are no failure
	return Result{c.RemoteAddr(), elapsed, c.Stats()}, err
}

// sink reads until the connection ends. An orderly end is no error.
func sink(c *transport.Conn, echo bool) error {
	for buf := make([]byte, 1<<16); ; {
		n, err := c.Read(buf)
		if errors.Is(err, io.EOF) || errors.Is(err, net.ErrClosed) {
			return nil
		} else if err != nil {
			return err
		}
		if echo {
			_, _ = c.Write(buf[:n]) // one that is too large is dropped; Read reports the rest
		}
	}
}
