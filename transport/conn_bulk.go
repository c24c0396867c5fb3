package transport

import (
	"context"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/bulk"
	"github.com/dccpmedia/dccpmedia/internal/door"
	"github.com/dccpmedia/dccpmedia/transport/internal/queue"
)

// bulkDoor leads the layers above to a connection's bulkConn.
type bulkDoor = door.To[bulk.Conn]

// bulkConn is a connection as a bulk.Conn.
type bulkConn struct{ *Conn }

func (c bulkConn) WaitWritable() (atOnce int, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.waitWritable(context.Background()); err != nil {
		return 0, err
	}
	if c.sendQueue.len > 0 {
		return 0, nil
	}
	return int(min(c.unusedTurns(time.Now()), batchBytes)), nil
}

func (c bulkConn) SendAll(datagrams []bulk.Datagram, o bulk.Options) {
	c.mu.Lock()
	defer c.mu.Unlock()
	needsTurn := false
	for i := range datagrams {
		d := &datagrams[i]
		if d.Err != nil {
			continue
		}
		if needsTurn && !c.hasRoom(len(d.Data)) {
			c.schedule() // or the room would never come
		}
		d.Err = c.awaitRoom(len(d.Data))
		if d.Err == nil {
			options := SendOptions{Tag: d.Tag, Deadline: d.Deadline, Adaptive: o.Adaptive, Latency: o.Latency}
			needsTurn = c.enqueue(d.Data, &options) || needsTurn
		}
	}
	switch {
	case !needsTurn && !c.turns.scheduled:
	case c.isFast:
		c.schedule() // the caller has a core's worth of work, and the send loop can use another
	default:
		c.takeTurn()
	}
}

// Receive lends the sink the memory of the receive queue, and holds no lock meanwhile.
func (c bulkConn) Receive(sink bulk.Sink) error {
	var taken queue.Queue
	c.mu.Lock()
	err := c.awaitDatagram()
	if err == nil {
		taken = c.receiveQueue.TakeFront()
	}
	c.mu.Unlock()

	for taken.Len() > 0 {
		data, _ := taken.Front()
		sink.Add(data)
		taken.Pop()
	}
	return err
}
