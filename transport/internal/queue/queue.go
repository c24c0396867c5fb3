// Package queue holds datagrams between an application and a connection.
package queue

import (
	"encoding/binary"
	"sync"
	"time"
)

const (
	chunkSize = 16<<10 - 64 // so that it takes 16 KiB with its fields
	headerLen = 4
	noteLen   = 16
	hasNote   = 1 << 31 // in the header
)

// chunk holds whole datagrams back to back, each after its length and any Note.
type chunk struct {
	buf  []byte
	read int
	len  int // of the datagrams from read on
	next *chunk
}

var chunks = sync.Pool{New: func() any {
	whole := new(struct { // in one allocation
		chunk
		room [chunkSize]byte
	})
	whole.buf = whole.room[:0]
	return &whole.chunk
}}

// Note is what a sender says about a datagram. A zero one takes no space.
type Note struct {
	Tag      uint64
	Deadline time.Duration // on a clock of the caller's; zero is never
}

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
func (q *Queue) Push(data []byte, note Note) {
	need, header := headerLen+len(data), uint32(len(data))
	if note != (Note{}) {
		need, header = need+noteLen, header|hasNote
	}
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
	b := binary.LittleEndian.AppendUint32(q.tail.buf, header)
	if header&hasNote != 0 {
		b = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(b, note.Tag), uint64(note.Deadline))
	}
	b = append(b, data...)
	q.tail.buf = b
	q.tail.len++
	q.len++
	q.size += need
}

// Front returns the oldest datagram, which must exist. It holds until Pop.
func (q *Queue) Front() (data []byte, note Note) {
	b := q.head.buf[q.head.read:]
	header, b := binary.LittleEndian.Uint32(b), b[headerLen:]
	if header&hasNote != 0 {
		note, b = Note{binary.LittleEndian.Uint64(b), time.Duration(binary.LittleEndian.Uint64(b[8:]))}, b[noteLen:]
	}
	return b[:header&^hasNote], note
}

// Pop removes the oldest datagram.
func (q *Queue) Pop() {
	data, note := q.Front()
	c, size := q.head, headerLen+len(data)
	if note != (Note{}) {
		size += noteLen
	}
	q.len--
	q.size -= size
	c.len--
	c.read += size
	if c.read < len(c.buf) {
		return
	}
	q.head = c.next
	if q.head == nil {
		q.tail = nil
	}
	if cap(c.buf) == chunkSize {
		*c = chunk{buf: c.buf[:0]}
		chunks.Put(c)
	}
}

// maxTaken is about the bytes that TakeFront moves: as much as one system call does, and well within a core's cache.
const maxTaken = 64 << 10

// TakeFront moves some of the oldest datagrams to a queue of their own, without copying them. There must be one.
func (q *Queue) TakeFront() Queue {
	front := Queue{head: q.head}
	for q.head != nil && front.size < maxTaken {
		front.tail = q.head
		front.len += q.head.len
		front.size += len(q.head.buf) - q.head.read
		q.head = q.head.next
	}
	front.tail.next = nil
	if q.head == nil {
		q.tail = nil
	}
	q.len -= front.len
	q.size -= front.size
	return front
}
