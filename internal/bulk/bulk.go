// Package bulk passes many datagrams at a time between the project's own layers. Each layer then takes its locks, reads
// the clock and wakes the next goroutine once for all of them. None of this is in the public API: a
// connection has its Conn behind a door.To.
package bulk

import "time"

// A Conn is the way to a connection for many datagrams at a time.
type Conn interface {
	// WaitWritable is as in transport.Conn. It also returns how many bytes could leave at once, or zero if it
	// cannot tell.
	WaitWritable() (atOnce int, err error)
	// SendAll is Send for each datagram that has no Err yet. Those that it refuses get one. It may replace their Data.
	SendAll([]Datagram, Options)
	// Receive waits as Read does, and then gives the sink some of what has arrived, in order. That may turn out to
	// be nothing.
	Receive(Sink) error
}

// A Datagram is one to send. Tag and Deadline are as in transport.SendOptions.
type Datagram struct {
	Data     []byte
	Tag      uint64
	Deadline time.Time
	Err      error
}

// Options are those of transport.SendOptions that are about the whole connection.
type Options struct {
	Adaptive bool
	Latency  time.Duration
}

// A Sink takes what a Conn has received.
type Sink interface {
	// Room returns an empty buffer for up to size bytes. A layer that has to write a packet somewhere anyway, as
	// decrypting does, saves the sink a copy by writing it there.
	Room(size int) []byte
	// Add takes a packet, which holds only during the call.
	Add(packet []byte)
}
