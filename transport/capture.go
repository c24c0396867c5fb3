package transport

import (
	"fmt"
	"io"
	"net/netip"
	"sync"
	"time"

	"github.com/pion/logging"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/pcap"
)

// capture lets an endpoint's goroutines share Config.Capture. A nil *capture
// records nothing.
type capture struct {
	log logging.LeveledLogger
	mu  sync.Mutex
	w   *pcap.Writer // nil once stopped
}

func newCapture(w io.Writer, log logging.LeveledLogger) (*capture, error) {
	if w == nil {
		return nil, nil
	}
	writer, err := pcap.NewWriter(w)
	if err != nil {
		return nil, fmt.Errorf("transport: writing the capture: %w", err)
	}
	return &capture{log: log, w: writer}, nil
}

func (c *capture) write(now time.Time, src, dst netip.Addr, d *netio.Datagram) {
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.w == nil {
		return
	}
	if err := c.w.Write(now, src, dst, uint8(d.ECN), d.Data); err != nil {
		c.log.Errorf("the capture stops here: %v", err)
		c.w = nil
	}
}

// stop gives the writer back to its owner.
func (c *capture) stop() {
	if c != nil {
		c.mu.Lock()
		c.w = nil
		c.mu.Unlock()
	}
}
