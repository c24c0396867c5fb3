package transport_test

import (
	"encoding/binary"
	"errors"
	"io"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/dccpmedia/dccpmedia/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// numbered returns a datagram that begins with n.
func numbered(n, size int) []byte {
	b := make([]byte, size)
	binary.BigEndian.PutUint32(b, uint32(n))
	return b
}

// readAll collects the numbers of the datagrams up to the end of the connection.
func readAll(c *transport.Conn) (numbers []int, err error) {
	buf := make([]byte, 1<<16)
	for {
		if _, err := c.Read(buf); errors.Is(err, io.EOF) {
			return numbers, nil
		} else if err != nil {
			return numbers, err
		}
		numbers = append(numbers, int(binary.BigEndian.Uint32(buf)))
	}
}

// flood writes all that is allowed until the connection ends.
func flood(c *transport.Conn, size int) {
	for n := 0; ; n++ {
		if _, err := c.Write(numbered(n, size)); err != nil {
			return
		}
	}
}

func discard(c *transport.Conn) {
	for buf := make([]byte, 1<<16); ; {
		if _, err := c.Read(buf); err != nil {
			return
		}
	}
}

const ms = time.Millisecond
