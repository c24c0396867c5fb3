package netio

import (
	"io"
	"syscall"
	"time"
)

// An Inbox reads datagrams that are not DCCP's, for one goroutine. Any goroutine may close it.
type Inbox interface {
	// ReadBatch is as in Socket.
	ReadBatch() ([]Datagram, error)
	SetReadDeadline(time.Time) error
	// CollectUntil is SetReadDeadline for a caller that wants all that arrives until then, and none of it sooner.
	// It may sleep until that time.
	CollectUntil(time.Time) error

	syscall.Conn
	io.Closer
}
