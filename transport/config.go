package transport

import (
	"cmp"
	"fmt"
	"io"
	"time"

	"github.com/pion/logging"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// Config holds the settings of an endpoint and of its connections. The zero
// value of each field, and a nil *Config, mean the default.
type Config struct {
	// Port is the DCCP port to listen on or to call, inside the UDP
	// encapsulation. The default is 5004.
	Port uint16
	// ServiceCode must be the same at both ends. The default is the private
	// code "?DAT".
	ServiceCode ServiceCode
	// Timeout is how long a peer may stay silent, in the handshake or after it.
	// An idle peer is probed, and so does not time out. The default is 30 s.
	Timeout time.Duration
	// Linger is how long Close may go on sending what is queued. The default is
	// 10 s.
	Linger time.Duration
	// MTU is the largest IP packet to send, from 1280 up. The default is 1500.
	MTU int
	// QueueSize bounds the send queue and the receive queue of a connection, in
	// bytes. Memory is taken only as needed. The default is 8 MiB.
	QueueSize int

	// The fields below belong to the UDP socket. Endpoint.Listen and
	// Endpoint.Dial ignore them.

	// MaxConns bounds the connections on the socket. The default is 20,000.
	MaxConns int
	// MaxHalfOpen bounds those that have not finished the handshake or wait for
	// Accept. The default is 1,024.
	MaxHalfOpen int
	// Capture receives a pcap file of the socket's packets, rewritten as native
	// DCCP so that Wireshark can read them. A slow writer slows the socket.
	Capture io.Writer
	// LoggerFactory defaults to pion's.
	LoggerFactory logging.LoggerFactory
}

// The range of Config.MTU.
const (
	minMTU = 1280
	maxMTU = 1<<16 - 1
)

// resolve returns a checked copy with the defaults filled in.
func (c *Config) resolve() (*Config, error) {
	var r Config
	if c != nil {
		r = *c
	}
	r.Port = cmp.Or(r.Port, 5004)
	r.ServiceCode = cmp.Or(r.ServiceCode, defaultService)
	r.Timeout = cmp.Or(r.Timeout, 30*time.Second)
	r.Linger = cmp.Or(r.Linger, 10*time.Second)
	r.MTU = cmp.Or(r.MTU, 1500)
	r.QueueSize = cmp.Or(r.QueueSize, 8<<20)
	r.MaxConns = cmp.Or(r.MaxConns, 20_000)
	r.MaxHalfOpen = cmp.Or(r.MaxHalfOpen, 1024)
	if r.LoggerFactory == nil {
		r.LoggerFactory = logging.NewDefaultLoggerFactory()
	}

	switch {
	case wire.ServiceCode(r.ServiceCode) == wire.InvalidService:
		return nil, fmt.Errorf("transport: Config.ServiceCode %d is reserved as invalid", uint32(r.ServiceCode))
	case r.MTU < minMTU || r.MTU > maxMTU:
		return nil, fmt.Errorf("transport: Config.MTU %d is not between %d and %d", r.MTU, minMTU, maxMTU)
	case r.Timeout < time.Millisecond:
		return nil, fmt.Errorf("transport: Config.Timeout %v is under a millisecond", r.Timeout)
	case r.Linger < 0, r.QueueSize < 0, r.MaxConns < 0, r.MaxHalfOpen < 0:
		return nil, fmt.Errorf("transport: Config.Linger, QueueSize, MaxConns and MaxHalfOpen cannot be negative: have %v, %d, %d and %d",
			r.Linger, r.QueueSize, r.MaxConns, r.MaxHalfOpen)
	}
	return &r, nil
}
