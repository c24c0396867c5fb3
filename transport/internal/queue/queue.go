// Package queue holds datagrams between an application and a connection.
package queue

import (
	"encoding/binary"
	"sync"
)

const (
	chunkSize = 16 << 10
	headerLen = 4
)

// chunk holds whole datagrams back to back, each after its length.
type chunk struct {
	buf  []byte
	read int
	next *chunk
}

var chunks = sync.Pool{New: func() any { return &chunk{buf: make([]byte, 0, chunkSize)} }}

// Queue is first in, first out. It copies datagrams into pooled memory and
// holds none while it is empty. The zero value is ready for use.
type Queue struct {
	head, tail *chunk
	len, size  int
}

// Len returns the number of datagrams.
func (q *Queue) Len() int { return q.len }

// Size returns the bytes in use. Even an empty datagram takes some.
func (q *Queue) Size() int { return q.size }

// Fits reports whether a datagram would keep the queue within limit bytes. An
// empty queue takes any.
func (q *Queue) Fits(data []byte, limit int) bool {
	return q.len == 0 || q.size+headerLen+len(data) <= limit
}

// Push adds a copy of data.
func (q *Queue) Push(data []byte) {
	need := headerLen + len(data)
	if q.tail == nil || cap(q.tail.buf)-len(q.tail.buf) < need {
		var c *chunk
		if need > chunkSize/4 { // it would waste too much of a pooled one
			c = &chunk{buf: make([]byte, 0, need)}
		} else {
			c, _ = chunks.Get().(*chunk)
		}
		if q.tail == nil {
			q.head = c
		} else {
			q.tail.next = c
		}
		q.tail = c
	}
	q.tail.buf = append(binary.LittleEndian.AppendUint32(q.tail.buf, uint32(len(data))), data...)
	q.len++
	q.size += need
}

// Front returns the oldest datagram, which must exist. It holds until Pop.
func (q *Queue) Front() []byte {
	b := q.head.buf[q.head.read:]
	return b[headerLen:][:binary.LittleEndian.Uint32(b)]
}

// Pop removes the oldest datagram.
func (q *Queue) Pop() {
	c, size := q.head, headerLen+len(q.Front())
	q.len--
	q.size -= size
	if c.read += size; c.read < len(c.buf) {
		return
	}
	if q.head = c.next; q.head == nil {
		q.tail = nil
	}
	if cap(c.buf) == chunkSize {
		*c = chunk{buf: c.buf[:0]}
		chunks.Put(c)
	}
}
