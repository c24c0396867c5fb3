package live

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
)

// deliveryMeter measures the rate at which datagrams reach the receiver, on the receiver's clock.
type deliveryMeter struct {
	started  bool
	from, to stamp
	arrived  size
	previous ccid.Rate
}

func (m *deliveryMeter) add(p *packet, span time.Duration) {
	if !p.timed {
		return
	}
	if !m.started || m.to.since(m.from) >= span {
		m.previous = m.rate()
		m.started = true
		m.from = p.arrival
		m.arrived = -p.size
	}
	m.to = p.arrival
	m.arrived += p.size
}

func (m *deliveryMeter) rate() ccid.Rate {
	if took := m.to.since(m.from); took > 0 && m.arrived >= minBurst {
		return m.arrived.per(took)
	}
	return m.previous
}
