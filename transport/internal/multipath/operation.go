package multipath

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// ErrUnknownAddress means that the connection has no such address, or no working
// path on it.
var ErrUnknownAddress = errors.New("the connection has no working path on that address")

// An Operation is one of the application's requests. They run one at a time, in order.
type Operation struct {
	Done bool
	Err  error

	next   step
	wakeAt time.Time
}

// A step does what it can for an operation. It ends by calling then or end, or else
// it runs again.
type step func(now time.Time)

func (o *Operation) then(next step) {
	o.next = next
	o.wakeAt = time.Time{}
}

func (o *Operation) end(err error) {
	o.Done = true
	o.Err = err
}

// await goes on with next when r has been confirmed or has failed.
func (o *Operation) await(r *request, next func(now time.Time, err error)) {
	o.then(func(now time.Time) {
		if r.done {
			next(now, r.err)
		}
	})
}

// maxOperations bounds those that wait.
const maxOperations = 32

func (s *Session) start(first func(time.Time, *Operation, netip.Addr), ip netip.Addr) *Operation {
	o := &Operation{}
	if len(s.operations) == maxOperations {
		o.end(NoResources)
		return o
	}
	o.then(func(now time.Time) { first(now, o, ip) })
	s.operations = append(s.operations, o)
	return o
}

func (s *Session) advanceOperations(now time.Time) {
	for len(s.operations) > 0 {
		o := s.operations[0]
		o.next(now)
		if !o.Done {
			return
		}
		s.operations = slices.Delete(s.operations, 0, 1)
	}
}

// Add makes a local address part of the connection. It is done when a path on that
// address is verified.
func (s *Session) Add(ip netip.Addr) *Operation { return s.start(s.add, ip) }

// AddBackup is Add for an address that a bonded connection uses only when the others fall short.
func (s *Session) AddBackup(ip netip.Addr) *Operation {
	return s.start(func(now time.Time, o *Operation, ip netip.Addr) {
		s.add(now, o, ip)
		if a := s.locals.byIP(ip); a != nil {
			a.backup = true
		}
	}, ip)
}

func (s *Session) add(now time.Time, o *Operation, ip netip.Addr) {
	a := s.locals.byIP(ip)
	isNew := a == nil
	works := func() bool { return s.best(uses(a)) != nil }
	if isNew {
		a = s.addLocal(ip)
	}
	if a == nil {
		o.end(NoResources)
		return
	}
	wasPinned := a.pinned
	a.pinned = true
	for _, f := range s.subflows {
		if f.local == a {
			s.cfg.Host.Steer(f.route.Path)
		}
	}
	if works() {
		o.end(nil)
		return
	}
	fail := func(err error) { // rule F10
		if s.cfg.Server {
			a.leaving = isNew && !a.proven
		} else {
			a.pinned = wasPinned // a passing address is withdrawn in its turn
		}
		o.end(err)
	}
	if !s.cfg.Server {
		s.addByJoin(now, o, a, fail)
		return
	}
	n := s.newNonce()
	o.await(s.ask(build(mpAddAddr, []byte{a.id}, n[:], ip.AsSlice()), nil), func(now time.Time, err error) {
		if err != nil {
			fail(err)
			return
		}
		o.then(func(now time.Time) {
			if works() {
				o.end(nil)
			} else if due(o.wakeAt, now) {
				fail(fmt.Errorf("%w at that address", ErrNoAnswer))
			}
		})
		o.wakeAt = now.Add(s.joinTime(now))
	})
}

// addByJoin is a client's add. It takes no calls, and so may not advertise
// (RFC 9897 §3.2.8).
func (s *Session) addByJoin(now time.Time, o *Operation, a *address, fail func(error)) {
	remote := s.remoteFor(a.ip)
	if remote == nil {
		fail(errors.New("the peer has no address of that family"))
		return
	}
	f, err := s.join(now, a, remote, forStandby)
	if err != nil {
		fail(err)
		return
	}
	o.then(func(time.Time) {
		switch end := f.flow.End(); {
		case f.verified:
			o.end(nil)
		case f.alive():
		case f.discarded || end.TimedOut || end.Unreachable:
			fail(fmt.Errorf("%w to that address", ErrNoAnswer))
		case end.Cause.Code == wire.ResetTooBusy:
			fail(NoResources)
		case end.Cause.Code == wire.ResetConnectionRefused:
			fail(NotPermitted)
		case end.Cause.Code == wire.ResetOptionError:
			fail(errors.New("the two ends do not hold the same keys"))
		default:
			fail(fmt.Errorf("the join was reset: %w", &end.Cause))
		}
	})
}

// SetPrimary moves the data of both directions to a path on an address of either end.
func (s *Session) SetPrimary(ip netip.Addr) *Operation { return s.start(s.setPrimary, ip) }

func (s *Session) setPrimary(_ time.Time, o *Operation, ip netip.Addr) {
	f := cmp.Or(
		s.best(func(f *subflow) bool { return f.route.Local == ip }),
		s.best(func(f *subflow) bool { return f.route.Remote.Addr() == ip }))
	if f == nil {
		o.end(ErrUnknownAddress) // RFC 5061 §5.4
		return
	}
	s.move(o, f, func(time.Time) { o.end(nil) })
}

// move makes f the primary once the peer has confirmed it, which also shows that f
// still works.
func (s *Session) move(o *Operation, f *subflow, next step) {
	o.await(s.ask(priorityOption(primaryPriority), f), func(now time.Time, err error) {
		if err != nil {
			o.end(err)
			return
		}
		s.prefer(f)
		s.choose(now)
		next(now)
	})
}

// Delete takes a local address out of the connection.
func (s *Session) Delete(ip netip.Addr) *Operation { return s.start(s.delete, ip) }

func (s *Session) delete(now time.Time, o *Operation, ip netip.Addr) {
	a := s.locals.byIP(ip)
	heir := s.best(func(f *subflow) bool { return f.local != a })
	withdraw := func(now time.Time) {
		a.leaving = true
		for _, f := range s.subflows {
			switch {
			case f.local != a:
			case f.usable():
				f.closeAt = now.Add(f.roundTrip(now)) // the peer's last datagrams may be on their way
			default:
				f.discard()
			}
		}
		s.stats.Changes++
		o.then(func(time.Time) {
			if r := a.removal; r != nil && r.done {
				o.end(r.err)
			} else if !slices.Contains(s.locals.all, a) { // the peer never knew it
				o.end(nil)
			}
		})
	}
	switch {
	case a == nil:
		o.end(ErrUnknownAddress)
	case heir == nil: // rule F5
		o.end(LastAddress)
	case s.primary.local == a: // rules F6 and F12
		s.move(o, heir, withdraw)
	default:
		withdraw(now)
	}
}
