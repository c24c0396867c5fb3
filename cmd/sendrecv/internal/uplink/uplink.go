// Package uplink gives a connection the paths that the user asked for, and follows the host's
// interfaces as they come and go.
package uplink

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport"
)

// A Choice is an interface or an address of this host.
type Choice struct {
	Interface string
	Addr      netip.Addr
	Backup    bool
}

func (c Choice) String() string {
	switch {
	case c.Interface == "":
		return c.Addr.String()
	case c.Addr.IsValid():
		return fmt.Sprintf("%s (%v)", c.Interface, c.Addr)
	default:
		return c.Interface
	}
}

// A Plan says which paths to open beside the first.
type Plan struct {
	// Bond has them all carry data. Every interface is then used, unless a choice is not a backup.
	Bond    bool
	Choices []Choice
}

// IsEmpty reports whether the first path is all that is wanted.
func (p Plan) IsEmpty() bool { return !p.Bond && len(p.Choices) == 0 }

// Conn is a transport.Conn, or something that wraps one.
type Conn interface {
	Paths() transport.Paths
	Stats() transport.Stats
}

// Events tell the user what happens. Both must be set.
type Events struct{ Inform, Warn func(string) }

// lookInterval is how often the host is asked for its interfaces, and a path that failed to open is tried again.
const lookInterval = time.Second

type follower struct {
	Plan
	Events
	conn   Conn
	remote netip.Addr
	added  map[netip.Addr]Choice
	// failing has what the user has been warned of, until it works.
	failing       map[Choice]bool
	judgedBonding bool
}

// Start carries the plan out, until ctx ends or stop is called.
func (p Plan) Start(ctx context.Context, conn Conn, events Events) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var work sync.WaitGroup
	work.Go(func() { p.Follow(ctx, conn, events) })
	return func() {
		cancel()
		work.Wait()
	}
}

// Follow carries the plan out until ctx ends.
func (p Plan) Follow(ctx context.Context, conn Conn, events Events) {
	paths := conn.Paths().List()
	if p.IsEmpty() || len(paths) == 0 {
		return
	}
	if !conn.Stats().Multipath {
		events.Warn(p.lack() + transport.ErrNoMultipath.Error())
		return
	}
	f := &follower{Plan: p, Events: events, conn: conn, remote: paths[0].Remote.Addr()}
	f.added = map[netip.Addr]Choice{}
	f.failing = map[Choice]bool{}
	if p.Bond && !p.usesAll() {
		f.Choices = append(slices.Clone(p.Choices), f.choiceOf(paths[0].Local))
	}
	for ticks := time.Tick(lookInterval); ; {
		f.look(ctx)
		select {
		case <-ticks:
		case <-ctx.Done():
			return
		}
	}
}

// lack begins a warning about a path that cannot be had.
func (p Plan) lack() string {
	if p.Bond {
		return "no further path for --bond: "
	}
	return "no standby path for --bind: "
}

func (p Plan) usesAll() bool {
	return p.Bond && !slices.ContainsFunc(p.Choices, func(c Choice) bool { return !c.Backup })
}

// choiceOf returns the choice that follows the first path's address.
func (f *follower) choiceOf(local netip.Addr) Choice {
	uplinks, _ := netio.Uplinks(f.remote) // look reports the error
	if i := slices.IndexFunc(uplinks, func(u netio.Uplink) bool { return u.Addr == local }); i >= 0 {
		return Choice{Interface: uplinks[i].Name}
	}
	return Choice{Addr: local}
}

// look adds the addresses that are new, and then deletes those that have gone.
func (f *follower) look(ctx context.Context) {
	wanted, err := f.wanted()
	if err != nil {
		f.fail(Choice{}, err)
		return
	}
	// A link that does not answer takes seconds to give up, so it goes after the others.
	var again []Choice
	for _, c := range wanted {
		if f.failing[c] {
			again = append(again, c)
		} else {
			f.add(ctx, c)
		}
	}
	for _, c := range again {
		f.add(ctx, c)
	}
	for c := range f.failing {
		if c.Addr.IsValid() && !slices.Contains(wanted, c) {
			delete(f.failing, c)
		}
	}
	for addr, c := range f.added {
		if !slices.Contains(wanted, c) {
			f.delete(ctx, addr)
		}
	}
}

// wanted returns the plan's addresses as they are now, each once.
func (f *follower) wanted() (wanted []Choice, err error) {
	var uplinks []netio.Uplink
	if f.usesAll() || slices.ContainsFunc(f.Choices, func(c Choice) bool { return c.Interface != "" }) {
		uplinks, err = netio.Uplinks(f.remote)
		if err != nil {
			return nil, err
		}
	}
	include := func(c Choice) {
		i := slices.IndexFunc(wanted, func(other Choice) bool { return other.Addr == c.Addr })
		if i < 0 {
			wanted = append(wanted, c)
			return
		}
		wanted[i].Backup = wanted[i].Backup || c.Backup
		wanted[i].Interface = cmp.Or(wanted[i].Interface, c.Interface)
	}
	for _, c := range f.Choices {
		i := slices.IndexFunc(uplinks, func(u netio.Uplink) bool { return u.Name == c.Interface })
		switch {
		case c.Interface == "":
			include(c)
		case i >= 0:
			delete(f.failing, c)
			include(Choice{c.Interface, uplinks[i].Addr, c.Backup})
		default:
			f.fail(c, fmt.Errorf("%v has no route to %v; it will be used once it has one", c, f.remote))
		}
	}
	if f.usesAll() {
		for _, u := range uplinks {
			include(Choice{Interface: u.Name, Addr: u.Addr})
		}
	}
	return wanted, nil
}

func (f *follower) add(ctx context.Context, c Choice) {
	if _, isAdded := f.added[c.Addr]; isAdded {
		f.added[c.Addr] = c
		return
	}
	paths := f.conn.Paths()
	joins := !slices.ContainsFunc(paths.List(), func(p transport.Path) bool { return p.Local == c.Addr })
	add, role := paths.Add, "path"
	if c.Backup {
		add, role = paths.AddBackup, "backup path"
	}
	if err := add(ctx, c.Addr); err != nil {
		hasEnded := ctx.Err() != nil || len(paths.List()) == 0 || errors.Is(err, transport.ErrPeerClosed)
		if !hasEnded {
			f.fail(c, err)
		}
		return
	}
	f.added[c.Addr] = c
	delete(f.failing, c)
	if !f.Bond {
		return
	}
	f.Inform(fmt.Sprintf("%s from %v", role, c))
	if joins && !f.judgedBonding { // only a join shows whether the peer bonds
		f.judgedBonding = true
		if !f.conn.Stats().Bonded {
			f.Warn("the peer cannot bond, so one path carries the stream and the others stand by; update the peer")
		}
	}
}

// delete frees an address's place in the connection. The last one has to stay until another works.
func (f *follower) delete(ctx context.Context, addr netip.Addr) {
	err := f.conn.Paths().Delete(ctx, addr)
	if errors.Is(err, transport.ErrLastAddress) || ctx.Err() != nil {
		return
	}
	if f.Bond {
		f.Inform(fmt.Sprintf("the path from %v has gone", f.added[addr]))
	}
	delete(f.added, addr)
}

// fail warns once for as long as a choice does not work.
func (f *follower) fail(c Choice, err error) {
	if !f.failing[c] {
		f.failing[c] = true
		f.Warn(f.lack() + err.Error())
	}
}
