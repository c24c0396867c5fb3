package stress

import (
	"encoding/binary"
	"errors"
	"io"
	"runtime"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	"github.com/dccpmedia/dccpmedia/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	ms  = time.Millisecond
	mib = 1 << 20
)

var (
	wan   = simnet.Link{Delay: 25 * ms}
	ccids = []transport.CCID{transport.CCID3, transport.CCID3Thin, transport.CCID2}
	be    = binary.BigEndian
)

// heapMiB returns the live heap of the whole process. A difference would mislead, since
// the runtime can hold on to an earlier test's timers for a while.
func heapMiB() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // the second empties the pools
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc) / mib
}

// stream writes numbered datagrams an interval apart, and closes. The function waits for
// the end, and returns how many of the numbers never arrived.
func stream(t *testing.T, from, to *transport.Conn, count int, interval time.Duration) (missing func() int) {
	go func() {
		for n := range count {
			if _, err := from.Write(be.AppendUint32(make([]byte, 196), uint32(n))); err != nil {
				t.Errorf("writing datagram %d: %v", n, err)
				break
			}
			time.Sleep(interval)
		}
		_ = from.Close() // the reader judges the end
	}()
	result := make(chan int, 1)
	go func() {
		seen, buf := map[uint32]bool{}, make([]byte, 2000)
		n, err := to.Read(buf)
		for ; err == nil; n, err = to.Read(buf) {
			if n == 200 {
				seen[be.Uint32(buf[196:])] = true
			}
		}
		if !errors.Is(err, io.EOF) {
			t.Errorf("after %d datagrams: %v", len(seen), err)
		}
		result <- count - len(seen)
	}()
	return func() int { return <-result }
}

// flood writes all that is allowed until the connection ends.
func flood(c *transport.Conn, size int) {
	for b := make([]byte, size); ; {
		if _, err := c.Write(b); err != nil {
			return
		}
	}
}

func discard(c *transport.Conn) {
	for buf := make([]byte, 2000); ; {
		if _, err := c.Read(buf); err != nil {
			return
		}
	}
}

// packet is a DCCP packet (RFC 4340 §5.1).
type packet []byte

const (
	typeRequest  = 0
	typeData     = 2
	typeCloseReq = 5
	typeClose    = 6
	typeReset    = 7
)

func (p packet) kind() byte   { return p[8] >> 1 & 15 }
func (p packet) hasAck() bool { return p.kind() != typeRequest && p.kind() != typeData }

// seqField and ackField are 24 or 48 bits long, as the X bit says.
func (p packet) seqField() []byte { return p[9+p[8]&1 : 12+4*(p[8]&1)] }
func (p packet) ackField() []byte { return p[13+5*(p[8]&1) : 16+8*(p[8]&1)] }

func number(field []byte) uint64 { return be.Uint64(append(make([]byte, 8-len(field)), field...)) }

func setNumber(field []byte, n uint64) { copy(field, be.AppendUint64(nil, n)[8-len(field):]) }

// option returns the data of an Ack's first option of a type, in place.
func (p packet) option(kind byte) []byte {
	const firstWithLength = 32
	for b := p[16+8*(p[8]&1) : 4*int(p[4])]; len(b) > 0; {
		switch {
		case b[0] < firstWithLength:
			b = b[1:]
		case b[0] == kind:
			return b[2:b[1]]
		default:
			b = b[b[1]:]
		}
	}
	return nil
}
