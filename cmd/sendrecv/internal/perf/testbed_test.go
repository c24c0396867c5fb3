package perf_test

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

const ms, second = time.Millisecond, time.Second

// step is a capacity in bits a second, from a whole second on.
type step struct {
	at   int
	rate float64
}

// testbed is flows between two hosts that share one bottleneck each way.
type testbed struct {
	t       *testing.T
	ctx     context.Context
	net     *simnet.Network
	a, b    *simnet.Socket
	began   time.Time
	seconds int
	jitter  time.Duration
	flows   sync.WaitGroup

	mu       sync.Mutex
	ports    int
	names    []string          // of the flows
	byPort   map[uint16]string // the port at b
	bits     map[string][]float64
	capacity []float64   // in each second
	waits    [][]float64 // in ms, of each second's packets
	offered  int
	dropped  int
}

func newTestbed(t *testing.T, seconds int, delay, queue time.Duration, forward, backward []step) *testbed {
	tb := &testbed{t: t, began: time.Now(), seconds: seconds, byPort: map[uint16]string{}, bits: map[string][]float64{}}
	tb.capacity, tb.waits = make([]float64, seconds), make([][]float64, seconds)
	tb.net, tb.a, tb.b = simnet.Pair(1, simnet.Link{Delay: delay})
	var cancel func()
	tb.ctx, cancel = context.WithTimeout(t.Context(), time.Duration(seconds)*second)
	t.Cleanup(cancel)
	set := func(s step, from, to *simnet.Socket, filter func(netio.Datagram) bool) {
		apply := func() {
			tb.net.SetLink(from, to, simnet.Link{Rate: s.rate, Delay: delay, Queue: queue, Filter: filter})
		}
		if s.at == 0 {
			apply()
		} else {
			time.AfterFunc(time.Duration(s.at)*second, apply)
		}
	}
	var busyTill time.Time
	for _, s := range forward {
		for i := s.at; i < seconds; i++ {
			tb.capacity[i] = s.rate
		}
		set(s, tb.a, tb.b, func(d netio.Datagram) bool {
			busyTill = tb.record(d, s.rate, queue, busyTill)
			return true
		})
	}
	for _, s := range backward {
		set(s, tb.b, tb.a, nil)
	}
	return tb
}

// record follows a packet through the forward queue.
func (tb *testbed) record(d netio.Datagram, rate float64, queue time.Duration, busyTill time.Time) time.Time {
	tb.mu.Lock()
	defer tb.mu.Unlock()
	now, bits := time.Now(), float64(8*(len(d.Data)+28))
	wait := max(busyTill.Sub(now), 0)
	if tb.offered++; wait > queue {
		tb.dropped++
		return busyTill
	}
	if i := int(now.Add(wait).Sub(tb.began) / second); i < tb.seconds {
		tb.bits[tb.byPort[d.Remote.Port()]][i] += bits
		tb.waits[i] = append(tb.waits[i], wait.Seconds()*1000)
	}
	return now.Add(wait + time.Duration(bits/rate*float64(second)))
}

// farther delays what a socket sends, and keeps it in order.
type farther struct {
	net.PacketConn
	by, jitter time.Duration
	last       time.Time
}

func (f *farther) WriteTo(b []byte, to net.Addr) (int, error) {
	packet := bytes.Clone(b)
	wait := max(f.by+rand.N(f.jitter+1), time.Until(f.last)+1)
	f.last = time.Now().Add(wait)
	time.AfterFunc(wait, func() { _, _ = f.PacketConn.WriteTo(packet, to) })
	return len(b), nil
}

// flow calls from a to b at a whole second, and runs use until the test's time is up.
func (tb *testbed) flow(name string, at int, ccid transport.CCID, extraRTT time.Duration,
	use func(client, server *transport.Conn)) {
	tb.ports++
	port := 5000 + tb.ports
	var a net.PacketConn = tb.net.Listen(fmt.Sprint("192.0.2.1:", port))
	var b net.PacketConn = tb.net.Listen(fmt.Sprint("192.0.2.2:", port))
	if extraRTT+tb.jitter > 0 {
		b = &farther{PacketConn: b, by: extraRTT, jitter: tb.jitter}
	}
	tb.mu.Lock()
	if tb.byPort[uint16(port)] = name; tb.bits[name] == nil {
		tb.names, tb.bits[name] = append(tb.names, name), make([]float64, tb.seconds)
	}
	tb.mu.Unlock()
	cfg := &transport.Config{CCID: ccid, Timeout: time.Minute}
	caller, listener := simconn.Endpoint(tb.t, a, cfg), Must(simconn.Endpoint(tb.t, b, cfg).Listen(nil))
	tb.flows.Go(func() {
		time.Sleep(time.Duration(at) * second)
		for again := true; again && tb.ctx.Err() == nil; again = name == shortFlows {
			client := Must(caller.Dial(tb.t.Context(), listener.Addr().String(), nil))
			server := Must(listener.Accept(tb.t.Context()))
			use(client, server)
			client.Abort()
			server.Abort()
		}
	})
}

// media is the source of RFC 8867 §4.3: video that follows the target 100 ms late, within
// 5%, beside 20 kbit/s of audio.
func (tb *testbed) media(name string, at int, extraRTT time.Duration, bothWays bool) {
	video := rtpdccp.Codec{PayloadType: 96, RepairType: 98, Name: "H264", ClockRate: 90000,
		Parameters: "packetization-mode=1"}
	audio := rtpdccp.Codec{PayloadType: 97, Name: "opus", ClockRate: 48000}
	run := func(conn *transport.Conn, sends bool) {
		s := Must(rtpdccp.NewSession(&rtpdccp.Config{QueueSize: 1 << 20},
			rtpdccp.Media{Kind: "video", Send: &video, Receive: []rtpdccp.Codec{video}, Conn: conn},
			rtpdccp.Media{Kind: "audio", Send: &audio, Receive: []rtpdccp.Codec{audio}, Conn: conn}))
		defer s.Abort()
		streams, targets, random := s.Streams(), []float64{150e3, 150e3, 150e3}, rand.New(rand.NewPCG(1, uint64(at)))
		const tick = second / 150
		for n := 0; sends && tb.ctx.Err() == nil; n++ {
			if pts := time.Duration(n) * tick; n%5 == 0 {
				targets = append(targets[1:], min(max(streams[0].TargetBitrate(), 150e3), 1.5e6))
				header := byte(0x41)
				if n == 0 || len(streams[0].KeyframeRequests()) > 0 && <-streams[0].KeyframeRequests() == struct{}{} {
					header = 0x65
				}
				size := int(targets[0] / 8 / 30 * (0.95 + random.Float64()/10))
				data := append([]byte{0, 0, 1, header}, bytes.Repeat([]byte{0x80}, size)...)
				Check(tb.t, streams[0].WriteFrame(rtpdccp.Frame{Data: data, PTS: pts}))
			}
			if n%3 == 0 {
				Check(tb.t, streams[1].WriteFrame(rtpdccp.Frame{Data: make([]byte, 50), PTS: time.Duration(n) * tick}))
			}
			time.Sleep(tick)
		}
		<-tb.ctx.Done()
		time.Sleep(second)
	}
	tb.flow(name, at, transport.CCID3, extraRTT, func(client, server *transport.Conn) {
		tb.flows.Go(func() { run(server, bothWays) })
		run(client, true)
	})
}

// download sends on CCID 2, which stands in for TCP, until size bytes have arrived.
func (tb *testbed) download(client, server *transport.Conn, size int) {
	ctx, done := context.WithCancel(tb.ctx)
	defer done()
	tb.flows.Go(func() {
		defer done()
		for b := make([]byte, 1500); size > 0; {
			n, err := server.Read(b)
			if size -= n; err != nil {
				return
			}
		}
	})
	for b := make([]byte, 1400); client.WaitWritable(ctx) == nil && ctx.Err() == nil; {
		Must(client.Write(b))
	}
}

const longDownload = "long download"

func (tb *testbed) longFlow() {
	tb.flow(longDownload, 0, transport.CCID2, 0, func(client, server *transport.Conn) {
		tb.download(client, server, 1<<30)
	})
}

const shortFlows = "short downloads"

// shortFlow fetches 30 to 50 kB again and again, with pauses of 10 s on average (RFC 8868 §5.1).
func (tb *testbed) shortFlow(on bool) {
	random, at := rand.New(rand.NewPCG(2, uint64(tb.ports))), 0
	if !on {
		at = int(10 * random.ExpFloat64())
	}
	tb.flow(shortFlows, at, transport.CCID2, 0, func(client, server *transport.Conn) {
		tb.download(client, server, 30e3+random.IntN(20e3))
		client.Abort()
		select {
		case <-time.After(time.Duration(random.ExpFloat64() * float64(10*second))):
		case <-tb.ctx.Done():
		}
	})
}

func mean(values []float64) (sum float64) {
	for _, v := range values {
		sum += v / float64(len(values))
	}
	return sum
}

func percentile(values []float64, p float64) float64 {
	if len(values) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(values))[int(p*float64(len(values)-1))]
}

func (tb *testbed) utilisation() (used float64) {
	for _, bits := range tb.bits {
		used += mean(bits) / mean(tb.capacity)
	}
	return used
}

func (tb *testbed) delay(p float64) float64 { return percentile(slices.Concat(tb.waits...), p) }

// shares returns each flow's rate over the last third of the time.
func (tb *testbed) shares() (rates []float64) {
	for _, name := range tb.names {
		rates = append(rates, mean(tb.bits[name][tb.seconds*2/3:]))
	}
	return rates
}

func (tb *testbed) String() string {
	var shares []byte
	for _, rate := range tb.shares() {
		shares = fmt.Appendf(shares, ", %.0f", rate/1000)
	}
	return fmt.Sprintf("%.0f%% | %.0f / %.0f ms | %.2f%% | %s", 100*tb.utilisation(), tb.delay(0.5), tb.delay(0.95),
		100*float64(tb.dropped)/float64(tb.offered), shares[2:])
}
