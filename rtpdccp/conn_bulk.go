package rtpdccp

import (
	"cmp"
	"context"
	"errors"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/internal/bulk"
	"github.com/dccpmedia/dccpmedia/internal/door"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/transport"
)

// inBulk returns the way to move many packets at a time on conn.
func inBulk(conn Conn) bulk.Conn {
	switch own := conn.(type) {
	case *transport.Conn:
		return door.Open(own)
	case *dtlswrap.Conn:
		return door.Open(own)
	default:
		return &oneByOne{conn: conn}
	}
}

// oneByOne is the bulk.Conn of an application's own kind of Conn.
type oneByOne struct {
	conn Conn
	buf  []byte // for reading
}

func (c *oneByOne) WaitWritable() (int, error) { return 0, c.conn.WaitWritable(context.Background()) }

func (c *oneByOne) SendAll(packets []bulk.Datagram, o bulk.Options) {
	var failure error // of the connection, whose Send may take long to fail again
	for i := range packets {
		p := &packets[i]
		p.Err = cmp.Or(p.Err, failure)
		if p.Err != nil {
			continue
		}
		p.Err = c.conn.Send(p.Data, sendOptions(p, o))
		if !isTooLarge(p.Err) && !errors.Is(p.Err, rtpwire.ErrRepeatedSequenceNumber) {
			failure = p.Err
		}
	}
}

func sendOptions(p *bulk.Datagram, o bulk.Options) transport.SendOptions {
	return transport.SendOptions{Tag: p.Tag, Deadline: p.Deadline, Adaptive: o.Adaptive, Latency: o.Latency}
}

func (c *oneByOne) Receive(sink bulk.Sink) error {
	if c.buf == nil {
		c.buf = make([]byte, rtpwire.MaxPacket)
	}
	n, err := c.conn.Read(c.buf)
	if err == nil {
		sink.Add(c.buf[:n])
	}
	return err
}
