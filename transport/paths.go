package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/transport/internal/multipath"
)

// Multipath lets a connection change its addresses (RFC 9897). It takes effect if
// both ends have it; see Conn.Paths.
type Multipath struct {
	// Recover keeps a connection whose last path has failed, for up to
	// Config.Timeout, and has the caller join again from wherever it then is. Set
	// it at both ends. Close goes on recovering, for up to Config.Linger.
	Recover bool
	// Bond has data take all the working paths at once, in both directions. One end is
	// enough to ask for it. It is experimental; see Stats.Bonded and Paths.AddBackup.
	Bond bool
	// Permit, unless it is nil, is asked about each further address of the peer's.
	// It must return at once, and must not call the connection.
	Permit func(remote netip.Addr) bool
	// Adaptation, unless it is zero, is given to the peer's application in the
	// handshake (RFC 5061 §4.2.6).
	Adaptation uint32
}

// The reasons that a change of address fails, besides ErrTimeout.
var (
	// ErrNoMultipath means that one of the ends lacks Config.Multipath.
	ErrNoMultipath = errors.New("the connection has no multipath: both ends need Config.Multipath, and not CCID 3-Thin")
	// ErrUnknownAddress means that the connection has no path on that address.
	ErrUnknownAddress = multipath.ErrUnknownAddress
	// ErrLastAddress means that no other address has a working path.
	ErrLastAddress error = multipath.LastAddress
	// ErrAddressLimit means that one of the ends has no room for more.
	ErrAddressLimit error = multipath.NoResources
	// ErrAddressRefused means that the peer's policy rules the address out.
	ErrAddressRefused error = multipath.NotPermitted
)

// PathState is what a path is doing.
type PathState uint8

const (
	// PathJoining is in its handshake, and carries no data.
	PathJoining = PathState(multipath.Joining)
	// PathPrimary carries the data.
	PathPrimary = PathState(multipath.Primary)
	// PathStandby is kept alive, to take over.
	PathStandby = PathState(multipath.Standby)
	// PathFailed has gone silent. It is probed until Config.Timeout.
	PathFailed = PathState(multipath.Failed)
	// PathClosing is being deleted.
	PathClosing = PathState(multipath.Closing)
	// PathBonded carries data beside the primary.
	PathBonded = PathState(multipath.Bonded)
)

func (s PathState) String() string {
	names := [...]string{"joining", "primary", "standby", "failed", "closing", "bonded", "invalid"}
	return names[min(s, PathBonded+1)]
}

// Path describes one way between the two ends.
type Path struct {
	Local  netip.Addr // zero where the socket cannot tell
	Remote netip.AddrPort
	State  PathState
	// RTT is this end's estimate, and PeerRTT the peer's as of its last probe.
	RTT, PeerRTT time.Duration
	// These are the path's part of the Stats of the same names, since it was joined.
	AllowedRate              float64
	BytesSent, BytesReceived uint64
	DatagramsSent, Lost      uint64
}

func describePath(p multipath.Path) Path {
	return Path{
		Local:   p.Local,
		Remote:  p.Remote,
		State:   PathState(p.State),
		RTT:     p.RTT,
		PeerRTT: p.PeerRTT,

		AllowedRate:   8 * float64(p.Rate),
		BytesSent:     p.Counters.BytesSent,
		BytesReceived: p.Counters.BytesReceived,
		DatagramsSent: p.Counters.DatagramsSent,
		Lost:          p.Counters.Lost,
	}
}

// Paths manages a connection's addresses. Add, Delete and SetPrimary take effect in
// the order that they are called, and each waits for its own result. One whose
// context ends first may still take effect.
type Paths struct{ c *Conn }

// Paths returns the connection's addresses. Without multipath it lists one path, and
// every change fails with ErrNoMultipath.
func (c *Conn) Paths() Paths { return Paths{c} }

// Add makes an address of this host part of the connection, on the same UDP port,
// and waits until a standby path on it is verified. The socket must be on Linux, and
// not bound to one address. Paths on the address leave by its interface, if that has
// a route to the peer. Add the first path's address too, for it to do so.
func (p Paths) Add(ctx context.Context, local netip.Addr) error {
	return p.add(ctx, local, (*multipath.Session).Add)
}

// AddBackup is Add for a link that costs money. A bonded connection uses it, in both
// directions, only while the other paths fall short. Otherwise it is a standby.
func (p Paths) AddBackup(ctx context.Context, local netip.Addr) error {
	return p.add(ctx, local, (*multipath.Session).AddBackup)
}

// An operation starts a change of address.
type operation func(*multipath.Session, netip.Addr) *multipath.Operation

func (p Paths) add(ctx context.Context, local netip.Addr, start operation) error {
	const op = "add"
	local = local.Unmap()
	if !netio.Unicast(local) || local.IsLinkLocalUnicast() {
		return p.fail(op, local, errors.New("a path needs a unicast address that is not link-local"))
	}
	if err := p.c.endpoint.socket.CheckSource(local); err != nil {
		return p.fail(op, local, err)
	}
	return p.change(ctx, op, local, start)
}

// Delete takes an address of this host out of the connection. Data moves off it first.
func (p Paths) Delete(ctx context.Context, local netip.Addr) error {
	return p.change(ctx, "delete", local, (*multipath.Session).Delete)
}

// SetPrimary moves the data of both directions to a path on addr, which is this
// host's or the peer's.
func (p Paths) SetPrimary(ctx context.Context, addr netip.Addr) error {
	return p.change(ctx, "prefer", addr, (*multipath.Session).SetPrimary)
}

func (p Paths) change(ctx context.Context, op string, addr netip.Addr, start operation) error {
	c := p.c
	defer wake.OnDone(ctx, &c.writable)()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.session == nil {
		return p.fail(op, addr, ErrNoMultipath)
	}
	o := start(c.session, addr.Unmap())
	c.schedule()
	c.changing++
	defer func() { c.changing-- }()
	for !o.Done {
		if c.closed {
			return p.fail(op, addr, net.ErrClosed)
		}
		if err := cmp.Or(c.err, ctx.Err()); err != nil {
			return p.fail(op, addr, err)
		}
		c.writable.Wait()
	}
	if o.Err != nil {
		return p.fail(op, addr, c.explain(o.Err))
	}
	return nil
}

func (Paths) fail(op string, addr netip.Addr, err error) error {
	return fmt.Errorf("transport: cannot %s %v: %w", op, addr, err)
}

// List returns the paths, oldest first.
func (p Paths) List() (paths []Path) {
	c := p.c
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	if c.session != nil {
		for _, path := range c.session.Paths(now) {
			paths = append(paths, describePath(path))
		}
	} else if !c.primary.flow.Ended() {
		status := c.primary.flow.Status(now)
		paths = []Path{describePath(multipath.Path{
			Path: c.primary.path, State: multipath.Primary,
			RTT: status.RTT, Rate: status.Rate, Counters: c.primary.flow.Counters(),
		})}
	}
	return paths
}

// Changed returns a channel that is closed when a path next comes, goes or changes
// its state. Call it before List, to miss nothing.
//
// Once the connection has ended and has no paths left, every call returns one and the same
// closed channel. A loop should therefore stop when it gets the channel that it last waited on.
func (p Paths) Changed() <-chan struct{} {
	c := p.c
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.protocol.Ended() {
		return c.done
	}
	if c.pathsChanged == nil {
		c.pathsChanged = make(chan struct{})
	}
	return c.pathsChanged
}

// SetSecret makes every later join and request prove that it knows secret, which
// both ends must set alike. Without one, whoever saw the handshake can move the
// connection. Every path but the primary is reset. Package dtlswrap calls it.
func (p Paths) SetSecret(secret []byte) {
	c := p.c
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.session != nil {
		c.session.SetSecret(secret)
		c.schedule()
	}
}
