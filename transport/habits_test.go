package transport_test

import (
	"context"
	"errors"
	"net"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

func TestEveryTimeoutSaysThatItIsOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, wan, nil)
		s.SetLink(s.A, s.B, simnet.Link{Loss: 1})
		s.SetLink(s.B, s.A, simnet.Link{Loss: 1})
		for range 1000 {
			Must(s.Server.Write(make([]byte, 1000)))
		}
		errs := map[string]error{"ErrTimeout": transport.ErrTimeout, "Close": s.Server.Close()}
		_, errs["Read"] = s.Client.Read(nil)
		_, errs["Write"] = s.Client.Write(nil)
		_, errs["Dial"] = simconn.Endpoint(t, s.Listen("192.0.2.3:1"), nil).Dial(t.Context(), "192.0.2.4:1", nil)
		for name, err := range errs {
			if netErr, ok := errors.AsType[net.Error](err); !ok || !netErr.Timeout() || !os.IsTimeout(err) {
				t.Errorf("%s: %q is no timeout", name, err)
			}
		}
		s.Client.Abort()
		if _, err := s.Client.Read(nil); os.IsTimeout(err) {
			t.Errorf("%q is a timeout", err)
		}
	})
}

func TestDeadlinesCannotBeSetAfterClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, wan, nil)
		c := s.Client
		Check(t, c.Close())
		for i, set := range []func(time.Time) error{c.SetDeadline, c.SetReadDeadline, c.SetWriteDeadline} {
			if err := set(time.Now().Add(time.Hour)); !errors.Is(err, net.ErrClosed) {
				t.Errorf("call %d: %v", i, err)
			}
		}
		Check(t, s.Server.SetDeadline(time.Time{})) // as on TCP, the peer's Close does not close this end
	})
}

func TestTheSizeChannelEndsWithTheConnection(t *testing.T) {
	for name, end := range map[string]func(*simconn.Pair){
		"Close":   func(s *simconn.Pair) { s.Client.Close() },
		"Abort":   func(s *simconn.Pair) { s.Client.Abort() },
		"peer":    func(s *simconn.Pair) { s.Server.Close() },
		"timeout": func(s *simconn.Pair) { s.SetLink(s.B, s.A, simnet.Link{Loss: 1}) },
	} {
		synctest.Test(t, func(t *testing.T) {
			s := simconn.Connect(t, wan, nil)
			before := s.Client.MaxPacketSizeChanged()
			end(s)
			time.Sleep(time.Minute)
			for i, changed := range []<-chan struct{}{before, s.Client.MaxPacketSizeChanged()} {
				select {
				case <-changed:
				default:
					t.Errorf("%s: channel %d is still open", name, i)
				}
			}
		})
	}
}

// plainSocket hides what a socket is, so that it gets the portable calls.
type plainSocket struct{ net.PacketConn }

// jammedSocket never finishes a write, unless it honours deadlines or is closed.
type jammedSocket struct {
	net.PacketConn
	deadlines bool
	deadline  <-chan time.Time
	closed    <-chan struct{}
	close     func()
}

func (s *jammedSocket) SetWriteDeadline(t time.Time) error {
	if !s.deadlines {
		return errors.ErrUnsupported
	}
	s.deadline = time.After(time.Until(t))
	return nil
}

func (s *jammedSocket) WriteTo([]byte, net.Addr) (int, error) {
	select {
	case <-s.deadline:
		return 0, os.ErrDeadlineExceeded
	case <-s.closed:
		return 0, net.ErrClosed
	}
}

func (s *jammedSocket) Close() error {
	s.close()
	return s.PacketConn.Close()
}

func TestAPacketConnThatBlocksHangsNothing(t *testing.T) {
	for _, deadlines := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			_, a, b := simnet.Pair(1, wan)
			open, cancel := context.WithCancel(t.Context())
			jammed := &jammedSocket{PacketConn: a, deadlines: deadlines, closed: open.Done(), close: cancel}
			defer jammed.Close()
			e := simconn.Endpoint(t, jammed, nil)
			dialed, closed := make(chan error, 1), make(chan error, 1)
			go func() {
				_, err := e.Dial(t.Context(), b.LocalAddr().String(), nil)
				dialed <- err
			}()
			if time.Sleep(31 * time.Second); deadlines && len(dialed) == 0 {
				t.Error("Dial outlasts its timeout")
			}
			go func() { closed <- e.Close() }()
			if time.Sleep(2 * time.Second); len(closed) == 0 {
				t.Errorf("with deadlines %v, Close hangs", deadlines)
			}
		})
	}
}
