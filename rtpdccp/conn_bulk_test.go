package rtpdccp_test

import (
	"errors"
	"io"
	"reflect"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// maskedConn is an application's own Conn, which inverts every byte on the wire.
type maskedConn struct {
	*transport.Conn
	sent atomic.Int64
}

func invert(to, from []byte) []byte {
	for i, b := range from {
		to[i] = ^b
	}
	return to
}

func (c *maskedConn) Send(b []byte, o transport.SendOptions) error {
	c.sent.Add(1)
	return c.Conn.Send(invert(make([]byte, len(b)), b), o)
}

func (c *maskedConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	invert(b, b[:n])
	return n, err
}

func TestAnApplicationsOwnSendAndReadAreUsed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, wan, nil)
		client := &maskedConn{Conn: p.Client}
		sender, receiver := start(t, client, true), start(t, &maskedConn{Conn: p.Server}, false)
		want := []rtpdccp.Frame{picture(0, 20_000)}
		Check(t, sender.Streams()[0].WriteFrame(want[0]))
		Check(t, sender.Close())
		if got := readFrames(t, receiver.Streams()[0]); !reflect.DeepEqual(got, want) {
			t.Errorf("read %d frames, or another", len(got))
		}
		if own, all := client.sent.Load(), p.Client.Stats().DatagramsSent; uint64(own) != all {
			t.Errorf("%d of %d datagrams went through the application's Send", own, all)
		}
	})
}

// failingConn takes a second to refuse each full packet.
type failingConn struct {
	rtpdccp.Conn
	refusals atomic.Int64
}

func (c *failingConn) Send(b []byte, o transport.SendOptions) error {
	if len(b) < 1000 {
		return c.Conn.Send(b, o)
	}
	c.refusals.Add(1)
	time.Sleep(time.Second)
	return io.ErrClosedPipe
}

func TestAnApplicationsConnIsNotTriedAgainAfterItFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn := &failingConn{Conn: simconn.Connect(t, simnet.Link{}, nil).Client}
		out := start(t, conn, true).Streams()[0]
		for range 200 { // until a burst has many packets
			for range 5 {
				Check(t, out.WriteFrame(picture(0, 900)))
			}
			time.Sleep(ms)
		}
		Check(t, out.WriteFrame(picture(0, 20_000)))
		time.Sleep(time.Minute)
		if err := out.WriteFrame(picture(1, 10)); !errors.Is(err, io.ErrClosedPipe) || conn.refusals.Load() != 1 {
			t.Errorf("after %d refusals, writing gives %v", conn.refusals.Load(), err)
		}
	})
}

// countingSocket counts the writes that have video.
type countingSocket struct {
	*simnet.Socket
	writes atomic.Int64
}

func (s *countingSocket) WriteBatch(batch []netio.Datagram) (int, error) {
	for _, d := range batch {
		if payloadType(d) == int(h264.PayloadType) {
			s.writes.Add(1)
			break
		}
	}
	return s.Socket.WriteBatch(batch)
}

// At 2 Mbit/s, a millisecond's worth is less than one packet.
func TestAFrameThatMayLeaveAtOnceTakesOneWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, a, b := simnet.Pair(1, wan)
		socket, l := &countingSocket{Socket: a}, Must(simconn.Endpoint(t, b, nil).Listen(nil))
		client := Must(simconn.Endpoint(t, socket, nil).Dial(t.Context(), l.Addr().String(), nil))
		out, in := start(t, client, true).Streams()[0], start(t, Must(l.Accept(t.Context())), false).Streams()[0]
		const warmUp, frames = 100, 50
		for n := range warmUp + frames {
			if n == warmUp {
				socket.writes.Store(0)
			}
			Check(t, out.WriteFrame(picture(n, 8000)))
			time.Sleep(40 * ms)
		}
		if writes := socket.writes.Load(); writes != frames {
			t.Errorf("%d frames took %d writes", frames, writes)
		}
		Must(in.ReadFrame())
	})
}
