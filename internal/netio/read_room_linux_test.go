package netio

import (
	"bytes"
	"runtime"
	"testing"
	"time"
)

func TestSocketsHoldMemoryOnlyForTheirLastBatch(t *testing.T) {
	sender := listen(t, "udp4", "127.0.0.1:0", new(bytes.Buffer))
	sockets := make([]*kernelSocket, 2*runtime.NumCPU()+3) // more than there are large rooms
	var batches [][]Datagram
	for i := range sockets {
		sockets[i] = listen(t, "udp4", "127.0.0.1:0", new(bytes.Buffer))
		to := Path{Remote: AddrPort(sockets[i].LocalAddr())}
		if _, err := sender.WriteBatch([]Datagram{{Path: to, Data: []byte{byte(i)}}}); err != nil {
			t.Fatal(err)
		}
		batch, err := sockets[i].ReadBatch()
		if err != nil {
			t.Fatal(err)
		}
		batches = append(batches, batch)
	}
	for i, batch := range batches {
		if len(batch) != 1 || !bytes.Equal(batch[0].Data, []byte{byte(i)}) {
			t.Errorf("after the others' reads, socket %d has %v", i, batch)
		}
	}
	large := 0
	for _, s := range sockets {
		if len(s.reader.room.slots) > 1 {
			large++
		}
	}
	if large > 2*runtime.NumCPU() {
		t.Errorf("%d sockets have large rooms", large)
	}

	for i, s := range sockets {
		if err := s.SetReadDeadline(time.Now().Add(time.Millisecond)); err != nil {
			t.Fatal(err)
		}
		if _, err := s.ReadBatch(); err == nil || s.reader.room != nil {
			t.Errorf("socket %d has waited with a room, or read again: %v", i, err)
		}
	}
}
