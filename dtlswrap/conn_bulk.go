package dtlswrap

import (
	"sync"

	"github.com/dccpmedia/dccpmedia/internal/bulk"
	"github.com/dccpmedia/dccpmedia/internal/door"
	"github.com/dccpmedia/dccpmedia/transport"
)

// bulkDoor leads the layers above to a connection's bulkConn.
type bulkDoor = door.To[bulk.Conn]

// bulkConn is a connection as a bulk.Conn.
type bulkConn struct {
	*Conn
	beneath bulk.Conn
	opener  opener // under readMu
}

// Connections share the buffers that they seal into, since most are idle at any moment.
var sealBuffers = sync.Pool{New: func() any { return new([]byte) }}

func (c *bulkConn) WaitWritable() (int, error) { return c.beneath.WaitWritable() }

func (c *bulkConn) SendAll(packets []bulk.Datagram, o bulk.Options) {
	buffer, _ := sealBuffers.Get().(*[]byte)
	defer sealBuffers.Put(buffer)
	size := 0
	for i := range packets {
		size += len(packets[i].Data) + maxOverhead
	}
	if len(*buffer) < size {
		*buffer = make([]byte, size)
	}

	c.writeMu.Lock()
	defer c.writeMu.Unlock()
	room, limit := *buffer, c.MaxPacketSize()
	for i := range packets {
		switch p := &packets[i]; {
		case p.Err != nil, len(p.Data) == 0:
		case len(p.Data) > limit:
			p.Err = &transport.SizeError{Size: len(p.Data), Max: limit}
		default:
			p.Data, p.Err = c.protection.seal(room[:0], p.Data)
			room = room[len(p.Data):]
		}
	}
	c.beneath.SendAll(packets, o)
}

func (c *bulkConn) Receive(sink bulk.Sink) error {
	c.readMu.Lock()
	defer c.readMu.Unlock()
	packet, err := c.catchUp()
	switch {
	case err != nil:
		return err
	case packet != nil:
		sink.Add(packet)
		return nil
	case c.ended != nil:
		return c.ended
	}
	c.opener = opener{conn: c.Conn, sink: sink}
	if datagram, found := c.leftOver(); found {
		c.opener.Add(datagram)
		return nil
	}
	return c.beneath.Receive(&c.opener)
}

// An opener takes datagrams, and passes their genuine packets on to a sink.
type opener struct {
	conn *Conn
	sink bulk.Sink
}

func (*opener) Room(size int) []byte { return make([]byte, 0, size) }

func (o *opener) Add(datagram []byte) {
	for len(datagram) > 0 && o.conn.ended == nil {
		var packet []byte
		packet, datagram = o.conn.open(o.sink.Room(len(datagram)), datagram)
		if len(packet) > 0 {
			o.sink.Add(packet)
		}
	}
}
