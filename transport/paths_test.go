package transport_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// The client starts at a1 and the server at b1.
var a1, a2, b1, b2 = ip("192.0.2.1"), ip("198.51.100.1"), ip("192.0.2.2"), ip("198.51.100.2")

func ip(s string) netip.Addr { return netip.MustParseAddr(s) }

var (
	rtt50 = simnet.Link{Delay: 25 * ms, Rate: 20e6, Queue: 100 * ms}
	dead  = simnet.Link{Loss: 1}
)

// mobile is a connection between two hosts that have two addresses each.
type mobile struct {
	*testing.T
	*simconn.Pair
}

func connectMobile(t *testing.T, link simnet.Link, cfg transport.Config) mobile {
	if cfg.Multipath == nil {
		cfg.Multipath = &transport.Multipath{Recover: true}
	}
	m := mobile{t, simconn.Connect(t, link, &cfg)}
	m.A.SetAddresses(a1, a2)
	m.B.SetAddresses(b1, b2)
	for _, a := range []netip.Addr{a1, a2} {
		m.Join(a, b1, link)
		m.Join(a, b2, link)
	}
	return m
}

func (m mobile) add(c *transport.Conn, addr netip.Addr) {
	m.Helper()
	Check(m, c.Paths().Add(m.Context(), addr))
}

// expectPaths wants both ends to have these paths, each as "client>server state".
func (m mobile) expectPaths(want string) {
	m.Helper()
	names := map[netip.Addr]string{a1: "a1", a2: "a2", b1: "b1", b2: "b2"}
	for _, c := range []*transport.Conn{m.Client, m.Server} {
		var got []string
		for _, p := range c.Paths().List() {
			ends := []string{names[p.Local], names[p.Remote.Addr()]}
			slices.Sort(ends)
			got = append(got, fmt.Sprintf("%s>%s %v", ends[0], ends[1], p.State))
		}
		if slices.Sort(got); strings.Join(got, ", ") != want {
			m.Errorf("at %v the paths are %q, want %q", c.LocalAddr(), got, want)
		}
	}
}

// film is 30 frames a second of 7 datagrams each, about 2 Mbit/s.
type film struct {
	sentAt, arrivedAt []time.Time
	fates             []transport.Outcome // the latest of each
	firstFateAt       []time.Time
}

const perFrame = 7

// play sends a film, calls change after two seconds and a bit, and waits for both.
func play(t *testing.T, from, to *transport.Conn, bit time.Duration, change func()) *film {
	const n = 4 * 30 * perFrame
	f := &film{make([]time.Time, n), make([]time.Time, n), make([]transport.Outcome, n), make([]time.Time, n)}
	end := time.Now().Add(5 * time.Second)
	ctx, cancel := context.WithDeadline(t.Context(), end)
	defer cancel()
	Check(t, to.SetReadDeadline(end))
	together(func() {
		for i := range n {
			if i%perFrame == 0 {
				time.Sleep(time.Second / 30)
			}
			f.sentAt[i] = time.Now()
			if err := from.Send(numbered(i, 1200), transport.SendOptions{Tag: uint64(i + 1)}); err != nil {
				t.Error(err)
				return
			}
		}
	}, func() {
		buf := make([]byte, 1500)
		for _, err := to.Read(buf); err == nil; _, err = to.Read(buf) {
			f.arrivedAt[binary.BigEndian.Uint32(buf)] = time.Now()
		}
	}, func() {
		var fate [1]transport.Fate
		for _, err := from.ReadFates(ctx, fate[:]); err == nil; _, err = from.ReadFates(ctx, fate[:]) {
			i := fate[0].Tag - 1
			if f.fates[i] = fate[0].Outcome; f.firstFateAt[i].IsZero() {
				f.firstFateAt[i] = time.Now()
			}
		}
	}, func() {
		time.Sleep(2*time.Second + bit)
		change()
	})
	Check(t, to.SetReadDeadline(time.Time{}))
	return f
}

func together(jobs ...func()) {
	done := make(chan struct{})
	for _, job := range jobs {
		go func() {
			defer func() { done <- struct{}{} }()
			job()
		}()
	}
	for range jobs {
		<-done
	}
}

// figures are of the time after the first slow start.
type figures struct {
	gap, delay, lossReport time.Duration // the longest of each
	lost                   int
}

func (f *film) judge(t *testing.T) (got figures) {
	t.Helper()
	var arrivals []time.Time
	for i, at := range f.arrivedAt {
		switch {
		case at.IsZero() && f.fates[i] != transport.Lost, f.fates[i] == transport.Unknown:
			t.Fatalf("datagram %d arrived at %v, and its fate is %v", i, at, f.fates[i])
		case at.IsZero():
			got.lost++
			got.lossReport = max(got.lossReport, f.firstFateAt[i].Sub(f.sentAt[i]))
		case i >= 45*perFrame:
			got.delay, arrivals = max(got.delay, at.Sub(f.sentAt[i])), append(arrivals, at)
		}
	}
	if f.arrivedAt[len(f.arrivedAt)-1].IsZero() {
		t.Fatal("the stream never came back")
	}
	slices.SortFunc(arrivals, time.Time.Compare)
	for i := range arrivals[1:] {
		got.gap = max(got.gap, arrivals[i+1].Sub(arrivals[i]))
	}
	return got
}

func TestAStreamOutlivesItsAddresses(t *testing.T) {
	for _, c := range []struct {
		name           string
		before, change func(mobile)
		within         time.Duration // the longest gap; zero if the change is planned
		after          string
	}{
		{"the client prefers another address", func(m mobile) { m.add(m.Client, a2) },
			func(m mobile) {
				Check(m,
					m.Client.Paths().SetPrimary(m.Context(), a2))
			}, 0, "a1>b1 standby, a2>b1 primary"},
		{"the server prefers the client's other address", func(m mobile) { m.add(m.Client, a2) },
			func(m mobile) {
				Check(m,
					m.Server.Paths().SetPrimary(m.Context(), a2))
			}, 0, "a1>b1 standby, a2>b1 primary"},
		{"the client is renumbered", nil, func(m mobile) {
			m.add(m.Client, a2)
			Check(m, m.Client.Paths().Delete(m.Context(), a1))
			m.A.SetAddresses(a2)
		}, 0, "a2>b1 primary"},
		{"the server is renumbered", nil, func(m mobile) {
			m.add(m.Server, b2)
			Check(m, m.Server.Paths().Delete(m.Context(), b1))
			m.B.SetAddresses(b2)
		}, 0, "a1>b2 primary"},
		{"the only address is replaced", nil, func(m mobile) { m.A.SetAddresses(a2) }, time.Second, "a2>b1 primary"},
		{"a NAT rebinds", nil, func(m mobile) { m.A.Rebind() }, time.Second, "a1>b1 primary"},
		{"the client has a standby", func(m mobile) { m.add(m.Client, a2) },
			func(m mobile) { m.Join(a1, b1, dead) }, 300 * ms, "a1>b1 failed, a2>b1 primary"},
		{"the server has a standby", func(m mobile) { m.add(m.Server, b2) },
			func(m mobile) { m.B.SetAddresses(b2) }, 300 * ms, ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			var worst figures
			for run := range 12 { // each direction and CCID, at three points between two frames
				synctest.Test(t, func(t *testing.T) {
					m := connectMobile(t, rtt50, transport.Config{CCID: transport.CCID(2 + run/2%2)})
					from, to := m.Client, m.Server
					if run%2 == 1 {
						from, to = to, from
					}
					if c.before != nil {
						c.before(m)
					}
					f := play(t, from, to, time.Duration(run/4)*13*ms, func() { c.change(m) })
					got, stats := f.judge(t), from.Stats()
					worst = figures{max(worst.gap, got.gap), max(worst.delay, got.delay),
						max(worst.lossReport, got.lossReport), max(worst.lost, got.lost)}
					if stats.PathChanges != 1 || stats.DatagramsSent != uint64(len(f.sentAt)) ||
						stats.Lost < uint64(got.lost) ||
						c.within <= 300*ms && stats.Lost != uint64(got.lost) || stats.PathRejected > 0 {
						t.Errorf("run %d lost %d: %+v", run, got.lost, stats)
					}
					if c.after != "" && !strings.Contains(c.after, "failed") {
						m.expectPaths(c.after)
					} else if paths := from.Paths().List(); len(paths) != 2 ||
						paths[0].State != transport.PathFailed || paths[1].State != transport.PathPrimary {
						t.Errorf("run %d: the sender's paths are %+v", run, paths)
					}
					Check(t, from.Close())
					if _, err := readAll(to); err != nil {
						t.Errorf("run %d: after the close: %v", run, err)
					}
				})
			}
			t.Logf("%+v", worst)
			if c.within == 0 && (worst.lost > 0 || worst.delay > 250*ms) ||
				c.within > 0 && (worst.gap >= c.within || worst.lost == 0 || worst.lossReport > 250*ms) {
				t.Errorf("want a gap under %v, and each loss reported in 250 ms", c.within)
			}
		})
	}
}

func TestChangesOnABadNetwork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bad := simnet.Link{Delay: 25 * ms, Loss: 0.08, Duplicate: 0.1, Reorder: 0.1, HoldBack: 80 * ms}
		m := connectMobile(t, bad, transport.Config{QueueSize: 4096})
		go flood(m.Client, 500)
		go discard(m.Server)
		// A request fails if its path happens to, and can then be made again.
		insist := func(change func(context.Context, netip.Addr) error, addr netip.Addr) {
			var err error
			for range 5 {
				if err = change(t.Context(), addr); err == nil {
					return
				}
				time.Sleep(time.Second)
			}
			t.Fatal(err)
		}
		as, bs := []netip.Addr{a1, a2}, []netip.Addr{b1, b2}
		for i := range 150 { // enough to use each Address ID again, with the joins between
			for range 2 {
				insist(m.Client.Paths().Add, as[1])
				insist(m.Client.Paths().Delete, as[0])
				slices.Reverse(as)
			}
			insist(m.Server.Paths().Add, bs[1-i%2])
			insist(m.Server.Paths().Delete, bs[i%2])
		}
		before := m.Server.Stats().DatagramsReceived
		time.Sleep(40 * time.Second)
		if m.Server.Stats().DatagramsReceived < before+1000 || m.Server.LocalAddr().String() != "192.0.2.2:4000" {
			t.Errorf("%+v at %v", m.Server.Stats(), m.Server.LocalAddr())
		}
	})
}

func TestChangesThatAreRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		banned, silent := ip("203.0.113.66"), ip("203.0.113.67")
		m := connectMobile(t, rtt50,
			transport.Config{Multipath: &transport.Multipath{Permit: func(a netip.Addr) bool { return a != banned }}})
		expect := func(err, want error) {
			t.Helper()
			if !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
		}
		for _, end := range []struct {
			*transport.Conn
			socket     *simnet.Socket
			own, other netip.Addr
		}{{m.Client, m.A, a1, b1}, {m.Server, m.B, b1, a1}} {
			paths, ctx := end.Paths(), t.Context()
			end.socket.SetAddresses(end.own, banned, silent)
			m.Join(silent, end.other, dead)
			expect(paths.Delete(ctx, end.own), transport.ErrLastAddress)
			expect(paths.Delete(ctx, silent), transport.ErrUnknownAddress)
			expect(paths.SetPrimary(ctx, silent), transport.ErrUnknownAddress)
			expect(paths.Add(ctx, banned), transport.ErrAddressRefused)
			expect(paths.Add(ctx, silent), transport.ErrTimeout)
			expect(paths.Add(ctx, end.own), nil)
			for addr, want := range map[string]string{
				"224.0.0.1": "unicast", "ff02::1": "unicast", "255.255.255.255": "unicast", "0.0.0.0": "unicast", "203.0.113.1": "not an address of this host",
			} {
				if err := paths.Add(ctx, ip(addr)); err == nil || !strings.Contains(err.Error(), want) {
					t.Errorf("adding %s: %v", addr, err)
				}
			}
			end.socket.SetAddresses(end.own)
			time.Sleep(time.Second)
			m.expectPaths("a1>b1 primary")
		}

		for i, c := range []*transport.Conn{m.Client, m.Server} {
			addrs := []netip.Addr{[]netip.Addr{a1, b1}[i]}
			for n := range byte(8) {
				addrs = append(addrs, netip.AddrFrom4([4]byte{198, 18, byte(i), 1 + n}))
			}
			[]*simnet.Socket{m.A, m.B}[i].SetAddresses(addrs...)
			for _, addr := range addrs[1:8] {
				m.add(c, addr)
			}
			expect(c.Paths().Add(t.Context(), addrs[8]), transport.ErrAddressLimit)
			expect(c.Paths().Delete(t.Context(), addrs[1]), nil)
			m.add(c, addrs[8])
		}
	})
}

func TestFallbackToPlainDCCP(t *testing.T) {
	on := &transport.Multipath{Recover: true, Adaptation: 7}
	for name, ends := range map[string][2]transport.Config{
		"plain server": {{Multipath: on}, {}},
		"plain client": {{}, {Multipath: on}},
		"Thin server":  {{Multipath: on}, {Multipath: on, CCID: transport.CCID3Thin}},
		"Thin client":  {{Multipath: on, CCID: transport.CCID3Thin}, {Multipath: on}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				_, a, b := simnet.Pair(1, rtt50)
				l := Must(simconn.Endpoint(t, b, &ends[1]).Listen(nil))
				client := Must(simconn.Endpoint(t, a, &ends[0]).Dial(t.Context(), l.Addr().String(), nil))
				server := Must(l.Accept(t.Context()))
				for _, c := range []*transport.Conn{client, server} {
					err, paths := c.Paths().SetPrimary(t.Context(), a1), c.Paths().List()
					if !errors.Is(err, transport.ErrNoMultipath) || c.Stats().Multipath ||
						c.Handshake().Adaptation != 0 ||
						c.MaxPacketSize() != 1500-68 || len(paths) != 1 || paths[0].State != transport.PathPrimary {
						t.Errorf("%v, size %d, %+v", err, c.MaxPacketSize(), paths)
					}
				}
				Must(client.Write(numbered(9, 100)))
				Check(t, client.Close())
				if got, err := readAll(server); err != nil || !slices.Equal(got, []int{9}) {
					t.Errorf("read %v, %v", got, err)
				}
			})
		})
	}
}

func TestEachPathHasItsOwnMTUAndHeadersStaySmall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := connectMobile(t, rtt50, transport.Config{DataChecksum: true, QueueSize: 8192})
		narrow, longest := rtt50, 0
		narrow.MTU, narrow.ICMP, narrow.Filter = 1280, true, func(d netio.Datagram) bool {
			if p := decodeRaw(d); p.kind == data || p.kind == dataAck {
				longest = max(longest, len(d.Data)-len(p.data))
			}
			return true
		}
		m.Join(a2, b1, narrow)
		m.add(m.Client, a2)
		go discard(m.Server)
		go func() {
			for range 3000 {
				_, _ = m.Client.Write(make([]byte, m.Client.MaxPacketSize())) // the size may just have fallen
				time.Sleep(ms)
			}
		}()
		for _, step := range []struct {
			change func(context.Context, netip.Addr) error
			addr   netip.Addr
			mtu    int
		}{{m.Client.Paths().SetPrimary, a1, 1500}, {m.Client.Paths().SetPrimary, a2, 1280}, {m.Client.Paths().Delete,
			a2, 1500}} {
			Check(t, step.change(t.Context(), step.addr))
			if time.Sleep(time.Second); m.Client.MaxPacketSize() != step.mtu-28-56 {
				t.Errorf("the size is %d at an MTU of %d", m.Client.MaxPacketSize(), step.mtu)
			}
		}
		if time.Sleep(10 * time.Second); longest < 40 || longest > 56 {
			t.Errorf("the longest header of a datagram had %d bytes", longest)
		}
	})
}

func TestHowAMultipathConnectionEnds(t *testing.T) {
	reset := func(code uint8) func(error) bool {
		return func(err error) bool {
			r, ok := errors.AsType[*transport.ResetError](err)
			return ok && r.Code == code && r.Remote
		}
	}
	timeout := func(err error) bool { return errors.Is(err, transport.ErrTimeout) }
	for _, c := range []struct {
		name        string
		recover     bool
		event       func(mobile)
		want        func(error) bool
		least, most time.Duration
	}{
		{"abort", true, func(m mobile) { m.add(m.Client, a2); m.Server.Abort() }, reset(13), 0, 200 * ms},
		{"silence", true, func(m mobile) { m.Join(a1, b1, dead) }, timeout, 4900 * ms, 5100 * ms},
		{"no address", true, func(m mobile) { m.A.SetAddresses() }, timeout, 4900 * ms, 5100 * ms},
		{"a rebinding without Recover", false, func(m mobile) { m.A.Rebind() }, reset(3), 0, 300 * ms},
		{"the server restarts", true, func(m mobile) {
			m.B.SetAddresses()
			Must(simconn.Endpoint(m, m.Listen("192.0.2.2:4000"),
				&transport.Config{Multipath: &transport.Multipath{}}).Listen(nil))
		}, reset(3), 0, 400 * ms},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := connectMobile(t, rtt50,
					transport.Config{Timeout: 5 * time.Second, QueueSize: 4096,
						Multipath: &transport.Multipath{Recover: c.recover}})
				go flood(m.Client, 100)
				go discard(m.Server)
				time.Sleep(200 * ms)
				began := time.Now()
				c.event(m)
				if _, err := readAll(m.Client); !c.want(err) || time.Since(began) < c.least ||
					time.Since(began) > c.most {
					t.Errorf("%v after %v", err, time.Since(began))
				}
				if time.Sleep(6 * time.Second); m.Server.Stats().Endpoint.Conns+m.Client.Stats().Endpoint.Conns != 0 {
					t.Error("a connection is left")
				}
			})
		})
	}
}

func TestALongSearchForAnAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := connectMobile(t, rtt50, transport.Config{QueueSize: 4096})
		go flood(m.Server, 1000)
		go discard(m.Client)
		for n := range byte(20) { // more handovers than a connection has addresses
			time.Sleep(500 * ms)
			m.A.SetAddresses()
			time.Sleep(time.Duration(n) * 200 * ms)
			changed, next := m.Client.Paths().Changed(), netip.AddrFrom4([4]byte{198, 18, 0, 1 + n})
			m.Join(next, b1, rtt50)
			m.A.SetAddresses(next)
			before := m.Client.Stats().DatagramsReceived
			<-changed
			if time.Sleep(500 * ms); m.Client.Stats().DatagramsReceived == before ||
				netio.AddrPort(m.Server.RemoteAddr()).Addr() != next {
				t.Fatalf("handover %d: %+v", n, m.Client.Paths().List())
			}
		}
	})
}

func TestIdlePathsAreKeptAliveAndNothingMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := connectMobile(t, rtt50, transport.Config{})
		m.add(m.Client, a2)
		Must(m.Server.Write(numbered(1, 100)))
		time.Sleep(5 * time.Second)
		before := m.Client.Stats().PacketsSent
		time.Sleep(5 * time.Minute)
		// Each of two paths has a Sync, or two and their answers, every 15 s.
		if sent := m.Client.Stats().PacketsSent - before; sent < 2*19 || sent > 2*2*21 {
			t.Errorf("%d packets in five idle minutes", sent)
		}
		m.A.Rebind()
		time.Sleep(20 * time.Second)
		if paths := m.Server.Paths().List(); len(paths) != 2 || paths[0].Remote.Port() != 4001 ||
			paths[1].Remote.Port() != 4001 {
			t.Errorf("after a rebinding: %+v", paths)
		}
	})
}

func TestAPathNeedsTheSecret(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := connectMobile(t, rtt50, transport.Config{Multipath: &transport.Multipath{}})
		m.add(m.Client, a2)
		m.Server.Paths().SetSecret([]byte("only the server knows"))
		time.Sleep(time.Second)
		if err := m.Client.Paths().Add(t.Context(), a2); err == nil || !strings.Contains(err.Error(), "same keys") {
			t.Errorf("a join without the secret: %v", err)
		}
		time.Sleep(time.Second)
		m.expectPaths("a1>b1 primary")
		m.Client.Paths().SetSecret([]byte("only the server knows"))
		m.add(m.Client, a2)
		Check(t, m.Client.Paths().Delete(t.Context(), a1))
		m.expectPaths("a2>b1 primary")
	})
}

func TestAddressesOfARealSocket(t *testing.T) {
	if runtime.GOOS != "linux" || netio.PortableOnly {
		t.Skip("only Linux chooses source addresses")
	}
	cfg := &transport.Config{Multipath: &transport.Multipath{}}
	l := Must(transport.Listen("127.0.0.1:0", cfg))
	defer l.Close()
	client := Must(transport.Dial(t.Context(), l.Addr().String(), cfg))
	defer client.Abort()
	server := Must(l.Accept(t.Context()))
	defer server.Abort()

	Check(t, client.Paths().Add(t.Context(), ip("127.0.0.2")))
	Check(t, client.Paths().Delete(t.Context(), ip("127.0.0.1")))
	if from := netio.AddrPort(server.RemoteAddr()).Addr(); from != ip("127.0.0.2") {
		t.Errorf("the client is at %v", from)
	}
	for want, err := range map[string]error{
		"bound to 127.0.0.1":          server.Paths().Add(t.Context(), ip("127.0.0.3")),
		"not an address of this host": client.Paths().Add(t.Context(), ip("203.0.113.9")),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
