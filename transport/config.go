package transport

import (
	"cmp"
	"errors"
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
	// ClientPort is the DCCP port of the calling end, for a server that uses
	// Invite. The default is a random one.
	ClientPort uint16
	// CCID is the congestion control, for both directions. By default a caller asks
	// for CCID3, and accepts CCIDLive from a listener that asks for that. A listener
	// accepts any. CCID3 also accepts a peer's CCID3Thin.
	CCID CCID
	// Timeout is how long a peer may stay silent, in the handshake or after it.
	// An idle peer is probed, and so does not time out. The default is 30 s.
	Timeout time.Duration
	// Linger is how long Close may go on sending what is queued. The default is
	// 10 s.
	Linger time.Duration
	// MTU is the largest IP packet to send, from 1280 up. A connection starts
	// there or at the MTU of its route, and goes lower if the path needs it. The
	// default is 1500.
	MTU int
	// QueueSize bounds the send queue and the receive queue of a connection, in
	// bytes. Memory is taken only as needed. The default is 8 MiB. While the
	// allowed rate is several gigabits, the send queue is kept shorter.
	QueueSize int
	// ShortSeqnos saves four to eight bytes a packet, if the peer agrees. It makes
	// packets easier to forge, and Linux agrees to it but cannot read them.
	ShortSeqnos bool
	// DataChecksum adds a CRC-32c to each datagram, which the peer must check.
	DataChecksum bool
	// ChecksumCoverage, from 1 to 15, has a native connection's checksums cover only the first
	// (ChecksumCoverage-1)*4 bytes of each datagram, if the peer agrees (RFC 4340 §9.2). Damage to
	// the rest then goes unnoticed. MinChecksumCoverage is the least that this end agrees to. By
	// default all data is covered, and other datagrams are dropped. UDP covers everything.
	ChecksumCoverage, MinChecksumCoverage uint8
	// Multipath offers to keep the connection when addresses change. It takes 12
	// bytes from each datagram. The default is plain DCCP.
	Multipath *Multipath

	// RequestData rides in a caller's Request, except with CCID3Thin. It may have
	// 1,024 bytes. The server gets it from Conn.Handshake or OnRequest.
	RequestData []byte
	// ResponseRoom pads the Request so that the server may answer with this much
	// data: it sends an unconfirmed client three times what it received, at most.
	// A Response holds little over 1,000 bytes, and a larger value asks for all of that.
	ResponseRoom int
	// OnRequest gives a listener the data of a Request before the connection opens,
	// on a goroutine of its own. The Response waits for it, and carries the result
	// if that is within room. It is not called under load, or with CCID3Thin. c may
	// never reach Accept.
	OnRequest func(c *Conn, data []byte, room int) (response []byte)
	// ResponsePayload goes to the callers that set WantPayload and send no
	// RequestData. Conn.Handshake says whether it did.
	ResponsePayload *ResponsePayload
	WantPayload     bool

	// The fields below belong to the socket. Endpoint.Listen and
	// Endpoint.Dial ignore them.

	// Native has Open, Listen and Dial speak DCCP straight on IP (RFC 4340), on a raw socket.
	// That needs Linux and CAP_NET_RAW, and few NATs let it through. There are then no UDP ports:
	// the port of every address, though it is a *net.UDPAddr, is the DCCP port. So only
	// Endpoint.Listen and Endpoint.Invite use Port.
	Native bool
	// DSCP marks every packet, for networks that treat some traffic better. The default
	// keeps the mark that the socket has when the endpoint starts.
	DSCP DSCP
	// MaxConns bounds the connections on the socket. The default is 20,000.
	MaxConns int
	// MaxHalfOpen bounds those that have not finished the handshake, beyond which
	// listeners use Init Cookies. It also bounds those that wait for each listener's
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

// maxRequestData keeps a Request within an MTU of 1280.
const maxRequestData = 1024

// SharedPort is the UDP port of a listener that serves a whole host (RFC 6773 §3.8).
// A listener for one application should have another.
const SharedPort = 6511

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

	if err := r.ResponsePayload.check(); err != nil {
		return nil, err
	}
	switch {
	case acceptedProfiles[r.CCID] == nil:
		return nil, fmt.Errorf("transport: Config.CCID %d is not supported", r.CCID)
	case len(r.RequestData) > maxRequestData:
		return nil, fmt.Errorf("transport: Config.RequestData has %d bytes, over the limit of %d", len(r.RequestData),
			maxRequestData)
	case r.WantPayload && len(r.RequestData) > 0:
		return nil, errors.New("transport: a Request has Config.RequestData or Config.WantPayload, not both")
	case wire.ServiceCode(r.ServiceCode) == wire.InvalidService:
		return nil, fmt.Errorf("transport: Config.ServiceCode %d is reserved as invalid", uint32(r.ServiceCode))
	case r.MTU < minMTU || r.MTU > maxMTU:
		return nil, fmt.Errorf("transport: Config.MTU %d is not between %d and %d", r.MTU, minMTU, maxMTU)
	case max(r.ChecksumCoverage, r.MinChecksumCoverage) > 15:
		return nil, errors.New("transport: Config.ChecksumCoverage and MinChecksumCoverage cannot be over 15")
	case r.DSCP > maxDSCP:
		return nil, fmt.Errorf("transport: Config.DSCP %d is over %d", r.DSCP, maxDSCP)
	case r.Timeout < time.Millisecond:
		return nil, fmt.Errorf("transport: Config.Timeout %v is under a millisecond", r.Timeout)
	case r.Linger < 0, r.QueueSize < 0, r.MaxConns < 0, r.MaxHalfOpen < 0:
		return nil, fmt.Errorf("transport: Config.Linger, QueueSize, MaxConns and MaxHalfOpen cannot be negative: "+
			"have %v, %d, %d and %d", r.Linger, r.QueueSize, r.MaxConns, r.MaxHalfOpen)
	}
	return &r, nil
}
