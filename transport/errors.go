package transport

import (
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/dccpmedia/dccpmedia/transport/internal/core"
	"github.com/dccpmedia/dccpmedia/transport/internal/multipath"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

var (
	// ErrTimeout means that the peer was silent for Config.Timeout, or did not
	// answer a change of address. It is a net.Error whose Timeout reports true.
	ErrTimeout = multipath.ErrNoAnswer
	// ErrUnreachable means that the peer's host has nothing at that UDP port, or no native DCCP.
	ErrUnreachable = errors.New("nothing listens on that UDP port")
	// ErrPeerClosed is what writing returns once the peer has closed in order.
	// Reading returns io.EOF.
	ErrPeerClosed = errors.New("the peer closed the connection")
	// ErrPortInUse means that a DCCP port already has a listener, or belongs to another native endpoint.
	ErrPortInUse = errors.New("DCCP port in use")
)

// ResetError reports a connection that a DCCP-Reset refused or ended.
type ResetError struct {
	// Code is the Reset Code, such as [ResetAborted].
	Code uint8
	// Data is Data 1 to Data 3 of RFC 4340 §5.6, whose meaning depends on Code.
	Data [3]byte
	// Remote says that the peer sent the Reset. Otherwise this end did, because
	// of something that the peer had sent.
	Remote bool
}

func (e *ResetError) Error() string {
	who := "connection reset after a fault of the peer"
	if e.Remote {
		who = "connection reset by the peer"
	}
	code := wire.ResetCode(e.Code)
	const thinOption, ccidFeature = 195, 1
	negotiation := code == wire.ResetOptionError || code == wire.ResetMandatoryError
	switch option := wire.OptionType(e.Data[0]); {
	case negotiation && option == thinOption:
		return who + ": the two ends do not agree on CCID 3-Thin"
	case negotiation && (option == wire.OptChangeL || option == wire.OptChangeR) && e.Data[1] == ccidFeature:
		return fmt.Sprintf("%s: the two ends have no CCID in common (one asks for %v)", who, CCID(e.Data[2]))
	case negotiation:
		return fmt.Sprintf("%s: %v (option %d, data % x)", who, code, e.Data[0], e.Data[1:])
	case code == wire.ResetPortReuse:
		return fmt.Sprintf("%s: %v (it is at its limit of connections, or takes only one from a UDP port)", who, code)
	default:
		return fmt.Sprintf("%s: %v", who, code)
	}
}

// SizeError reports a datagram that is too large to send.
type SizeError struct {
	Size, Max int
}

func (e *SizeError) Error() string {
	return fmt.Sprintf("a datagram of %d bytes is over the maximum packet size of %d", e.Size, e.Max)
}

// tooBig returns size as an error, which names the path's MTU if that is the reason. It runs
// under the lock.
func (c *Conn) tooBig(size SizeError) error {
	if mtu := c.primary.flow.MaxPacket() + c.endpoint.overhead(c.primary.path.Remote.Addr()); mtu < c.cfg.MTU {
		return fmt.Errorf("%w, since the path's MTU is %d", &size, mtu)
	}
	return &size
}

// endError translates the end of a flow.
func (c *Conn) endError(end core.End) error {
	switch {
	case end.Orderly:
		return ErrPeerClosed
	case end.Unreachable && c.endpoint.Native():
		return noDCCPError{}
	case end.Unreachable:
		return ErrUnreachable
	case end.TimedOut:
		return fmt.Errorf("%w for %v", ErrTimeout, c.cfg.Timeout)
	default:
		return &ResetError{Code: uint8(end.Cause.Code), Data: end.Cause.Data, Remote: end.ByPeer}
	}
}

// networkName is the name in errors.
func networkName(native bool) string {
	if native {
		return "dccp"
	}
	return "dccp-udp"
}

func (e *Endpoint) opError(op string, addr net.Addr, err error) error {
	return opError(networkName(e.Native()), op, addr, err)
}

func opError(network, op string, addr net.Addr, err error) error {
	if !os.IsTimeout(err) && (errors.Is(err, ErrTimeout) || errors.Is(err, os.ErrDeadlineExceeded)) {
		err = timeoutError{err}
	}
	return &net.OpError{Op: op, Net: network, Addr: addr, Err: err}
}

// timeoutError marks an error that wraps a timeout, since a net.OpError asks only the
// error directly inside it.
type timeoutError struct{ error }

func (timeoutError) Timeout() bool   { return true }
func (e timeoutError) Unwrap() error { return e.error }
