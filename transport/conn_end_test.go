package transport_test

import (
	"errors"
	"fmt"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// forEachEnding runs test for each way that a client's connection ends, with and without
// multipath. end returns once it has ended, and isCause knows the error that is due.
func forEachEnding(t *testing.T, test func(t *testing.T, c *transport.Conn, end func(), isCause func(error) bool)) {
	is := func(want error) func(error) bool { return func(err error) bool { return errors.Is(err, want) } }
	for name, ending := range map[string]struct {
		begin   func(*simconn.Pair)
		isCause func(error) bool
	}{
		"Close":        {func(p *simconn.Pair) { _ = p.Client.Close() }, is(net.ErrClosed)},
		"Abort":        {func(p *simconn.Pair) { p.Client.Abort() }, is(net.ErrClosed)},
		"peer's Close": {func(p *simconn.Pair) { _ = p.Server.Close() }, is(transport.ErrPeerClosed)},
		"peer's Abort": {func(p *simconn.Pair) { p.Server.Abort() },
			func(err error) bool { return resetCode(err) > 0 }},
		"silence": {func(p *simconn.Pair) { p.Join(a1, b1, dead) }, is(transport.ErrTimeout)},
	} {
		for _, multipath := range []*transport.Multipath{nil, {}} {
			t.Run(fmt.Sprintf("%s multipath=%v", name, multipath != nil), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					p := simconn.Connect(t, rtt50, &transport.Config{Multipath: multipath})
					time.Sleep(time.Second)
					test(t, p.Client, func() {
						ending.begin(p)
						time.Sleep(time.Minute)
					}, ending.isCause)
				})
			})
		}
	}
}

func TestErrSaysWhyAConnectionEnded(t *testing.T) {
	forEachEnding(t, func(t *testing.T, c *transport.Conn, end func(), isCause func(error) bool) {
		Check(t, c.SetDeadline(time.Now())) // a deadline neither ends it nor hides its end
		time.Sleep(ms)
		if err := c.Err(); err != nil {
			t.Errorf("while it is open: %v", err)
		}
		end()
		if err := c.Err(); !isCause(err) {
			t.Errorf("after the end: %v", err)
		}
	})
}

func TestPathsChangedIsClosedAfterTheEnd(t *testing.T) {
	isClosed := func(c <-chan struct{}) bool {
		select {
		case <-c:
			return true
		default:
			return false
		}
	}
	forEachEnding(t, func(t *testing.T, c *transport.Conn, end func(), _ func(error) bool) {
		before := c.Paths().Changed()
		if isClosed(before) {
			t.Error("it is closed although nothing has changed")
		}
		end()
		after := c.Paths().Changed()
		if !isClosed(before) || !isClosed(after) {
			t.Errorf("closed if taken before the end: %v; after it: %v", isClosed(before), isClosed(after))
		}
		if c.Paths().Changed() != after {
			t.Error("the channel differs from one call to the next, so a loop cannot tell the end")
		}
	})
}
