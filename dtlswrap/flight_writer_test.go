package dtlswrap_test

import (
	"bytes"
	"crypto/tls"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// RFC 5238 §3.2 and §3.3. A thin client holds its data until the server answers its Ack.
func TestAQueuedFlightIsNotRepeated(t *testing.T) {
	inBothModes(t, func(t *testing.T, client, server *end) {
		n, began, hellos := newNetwork(t, wan), time.Now(), 0
		n.SetLink(n.a, n.b, simnet.Link{Delay: wan.Delay, Filter: func(d netio.Datagram) bool {
			if data := d.Data[4*int(d.Data[4]):]; len(data) > 13 && data[0] == 22 && data[3]|data[4] == 0 &&
				data[13] == 1 {
				hellos++
			}
			return d.Data[8]>>1&15 == 0 || time.Since(began) > 2*time.Second
		}})
		n.listen(t, &server.cfg)
		if n.dial(t, &transport.Config{CCID: transport.CCID3Thin}, &client.cfg); hellos != 1 {
			t.Errorf("%d ClientHellos", hellos)
		}
	})
}

// RFC 5238 §3.5, on the narrowest path that the transport believes in.
func TestFlightsAreCutToThePacketSize(t *testing.T) {
	for _, certificates := range []int{1, 5} {
		inBothModes(t, func(t *testing.T, client, server *end) {
			for _, cfg := range []*tls.Certificate{client.cfg.Certificate, server.cfg.Certificate} {
				cfg.Certificate = slices.Repeat(cfg.Certificate, certificates)
			}
			narrow := simnet.Link{Delay: wan.Delay, MTU: 576, ICMP: true}
			p, lost := simconn.Connect(t, narrow, nil), false
			// The server's last flight must still be new to the client when it is repeated.
			narrow.Filter = func(d netio.Datagram) bool {
				lose := !lost && bytes.HasPrefix(d.Data[4*int(d.Data[4]):], []byte{20})
				lost = lost || lose
				return !lose
			}
			p.SetLink(p.B, p.A, narrow)
			echo := make(chan error)
			go func() { echo <- echoOnce(t, p, server) }()
			c, err := dtlswrap.Client(t.Context(), p.Client, &client.cfg)
			if err == nil {
				Must(c.Write(rtpPacket(1)))
				read(t, c, rtpPacket(1))
				_, tooBig := c.Write(append(rtpPacket(2), make([]byte, 576-20-8-16-28)...))
				if _, ok := errors.AsType[*transport.SizeError](tooBig); !ok {
					t.Errorf("a packet that leaves no room for its protection: %v", tooBig)
				}
			}
			Check(t, errors.Join(err, <-echo))
		})
	}
}

func echoOnce(t *testing.T, p *simconn.Pair, server *end) error {
	c, err := dtlswrap.Server(t.Context(), p.Server, &server.cfg)
	if err != nil {
		return err
	}
	buf := make([]byte, 1500)
	n, err := c.Read(buf)
	if err == nil {
		_, err = c.Write(buf[:n])
	}
	return err
}
