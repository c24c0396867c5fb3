package stress

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// tape records one direction of a link.
type tape struct {
	mu      sync.Mutex
	packets []packet
	paused  atomic.Bool
}

func (r *tape) link() simnet.Link {
	return simnet.Link{Delay: wan.Delay, Filter: func(d netio.Datagram) bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		if !r.paused.Load() {
			r.packets = append(r.packets, bytes.Clone(d.Data))
		}
		return true
	}}
}

// pick returns a copy of a recorded packet, as often a recent one as any.
func (r *tape) pick(rng *rand.Rand) packet {
	r.mu.Lock()
	defer r.mu.Unlock()
	n := len(r.packets)
	return bytes.Clone(r.packets[n-1-rng.IntN(min(n, []int{10, n}[rng.IntN(2)]))])
}

// inject sends a packet that is not recorded.
func (r *tape) inject(from, to *simnet.Socket, p packet) {
	synctest.Wait()
	r.paused.Store(true)
	Must(from.WriteTo(p, to.LocalAddr()))
	r.paused.Store(false)
}

func scramble(rng *rand.Rand, b []byte) {
	for i := range b {
		b[i] = byte(rng.Uint32())
	}
}

// blind returns a packet of a type with the right ports and guessed numbers.
func blind(rng *rand.Rand, p packet, kind byte) packet {
	p = append(p[:4], make([]byte, 24)...)
	p[4], p[8], p[24] = 6, kind<<1|1, byte(rng.IntN(12))
	if kind == typeReset {
		p[4]++
	}
	scramble(rng, p.seqField())
	scramble(rng, p.ackField())
	return p[:4*p[4]]
}

func shift(p packet, by int64) packet {
	setNumber(p.seqField(), number(p.seqField())+uint64(by))
	return p
}

// Each forgery starts from a genuine packet.
var forgeries = map[string]func(*rand.Rand, packet) packet{
	"random":              func(rng *rand.Rand, p packet) packet { scramble(rng, p[4+4*rng.IntN(2):]); return p },
	"truncated":           func(rng *rand.Rand, p packet) packet { return p[:rng.IntN(len(p))] },
	"replayed":            func(_ *rand.Rand, p packet) packet { return p },
	"ahead of the window": func(rng *rand.Rand, p packet) packet { return shift(p, 5000+rng.Int64N(1<<22)) },
	"behind the window":   func(rng *rand.Rand, p packet) packet { return shift(p, -5000-rng.Int64N(1<<22)) },
	"blind Reset":         func(rng *rand.Rand, p packet) packet { return blind(rng, p, typeReset) },
	"blind Close": func(rng *rand.Rand, p packet) packet {
		return blind(rng, p, []byte{typeCloseReq, typeClose}[rng.IntN(2)])
	},
}

// underAttack runs a stream, and meanwhile calls attack a thousand times for each direction.
func underAttack(t *testing.T, ccid transport.CCID, attack func(r *tape, from, to *simnet.Socket)) {
	n, a, b := simnet.Pair(1, wan)
	var out, back tape
	n.SetLink(a, b, out.link())
	n.SetLink(b, a, back.link())
	cfg := &transport.Config{CCID: ccid}
	l := Must(simconn.Endpoint(t, b, cfg).Listen(nil))
	client := Must(simconn.Endpoint(t, a, cfg).Dial(t.Context(), l.Addr().String(), nil))
	server := Must(l.Accept(t.Context()))
	began, missing := time.Now(), stream(t, client, server, 600, 10*ms)
	for range 1000 {
		attack(&out, a, b)
		attack(&back, b, a)
		time.Sleep(5 * ms)
	}
	if n, took := missing(), time.Since(began); n > 0 || took > 7*time.Second {
		t.Errorf("%d datagrams are missing, and a stream of 6 s took %v", n, took)
	}
}

func TestForgedPacketsDoNotEndAConnection(t *testing.T) {
	for name, forge := range forgeries {
		for _, ccid := range ccids {
			t.Run(fmt.Sprint(name, "/", ccid), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					rng := rand.New(rand.NewPCG(1, 2))
					underAttack(t, ccid, func(r *tape, from, to *simnet.Socket) {
						r.inject(from, to, forge(rng, r.pick(rng)))
					})
				})
			})
		}
	}
}

func TestFalseICMPDoesNotEndAConnection(t *testing.T) {
	for _, ccid := range ccids {
		synctest.Test(t, func(t *testing.T) {
			rng := rand.New(rand.NewPCG(1, 2))
			underAttack(t, ccid, func(r *tape, from, to *simnet.Socket) {
				quote := r.pick(rng)
				if rng.IntN(2) == 0 {
					scramble(rng, quote.seqField())
				}
				from.Forge(netio.Fault{
					Remote: netio.AddrPort(to.LocalAddr()), Quote: quote[:rng.IntN(min(len(quote), 64)+1)],
					MTU: []int{0, 0, 1, 68, 576, 1280, 1 << 16}[rng.IntN(7)],
				})
			})
		})
	}
}
