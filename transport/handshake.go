package transport

import (
	"bytes"
	"crypto/rand"
	"fmt"

	"github.com/dccpmedia/dccpmedia/transport/internal/core"
)

// ResponsePayload is a few constant bytes that a listener sends in its Response,
// and so a round trip early, to the clients that ask for them. It carries
// draft-agl-tcpm-sadata over to DCCP, under the experimental feature number 120.
type ResponsePayload struct {
	// Data is at most 64 bytes.
	Data []byte
	// Nonce replaces the eight bytes of Data at NonceOffset with random ones, fresh
	// for each connection.
	Nonce       bool
	NonceOffset int
}

const nonceSize = 8

func (p *ResponsePayload) check() error {
	switch {
	case p == nil:
		return nil
	case len(p.Data) == 0 || len(p.Data) > core.MaxPayload:
		return fmt.Errorf("transport: a ResponsePayload has 1 to %d bytes, not %d", core.MaxPayload, len(p.Data))
	case p.Nonce && (p.NonceOffset < 0 || p.NonceOffset > len(p.Data)-nonceSize):
		return fmt.Errorf("transport: a nonce at offset %d does not fit a ResponsePayload of %d bytes", p.NonceOffset,
			len(p.Data))
	default:
		return nil
	}
}

// instance returns the payload for one connection.
func (p *ResponsePayload) instance() []byte {
	if p == nil {
		return nil
	}
	data := bytes.Clone(p.Data)
	if p.Nonce {
		rand.Read(data[p.NonceOffset:][:nonceSize])
	}
	return data
}

// Handshake is the data that crossed while a connection opened.
type Handshake struct {
	// Data came in the peer's Request or Response. A peer is free to discard such
	// data, so do not rely on it.
	Data []byte
	// Payload is the listener's ResponsePayload, nonce included, at either end. It
	// is nil if that did not take effect.
	Payload []byte
	// Adaptation is the peer's Multipath.Adaptation.
	Adaptation uint32
}

// Handshake returns the data that crossed while the connection opened.
func (c *Conn) Handshake() (h Handshake) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch data := bytes.Clone(c.first.PeerData()); {
	case c.first.HasPayload() && c.listener != nil:
		h.Payload = bytes.Clone(c.payload)
	case len(data) == 0:
	case c.first.HasPayload():
		h.Payload = data
	default:
		h.Data = data
	}
	if c.session != nil {
		h.Adaptation = c.session.PeerAdaptation()
	}
	return h
}

// maxHooks bounds the calls of Config.OnRequest that run at once on an endpoint.
const maxHooks = 64

// runHook calls Config.OnRequest, for which admit has made room. It runs under the lock.
func (c *Conn) runHook() {
	c.hooked = false
	room, held := c.first.Held()
	data := bytes.Clone(c.first.PeerData())
	go func() {
		defer c.endpoint.hooks.Add(-1)
		if !held {
			return
		}
		response := c.cfg.OnRequest(c, data, room)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.first.Respond(response)
		c.schedule()
	}()
}
