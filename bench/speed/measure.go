package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/dccpmedia/dccpmedia/transport"
)

// A trial is what one process measures.
type trial struct {
	Stack       string
	Rate        int // packets a second on each connection; zero is flat out, or idle if there are Connections
	Connections int // zero for one pipe
	Seconds     float64
	RunUp       float64 // seconds of sending before the usual warm-up
	Address     string  // of the listener, for the process that calls it
	End         string  // sendingEnd or receivingEnd, to measure only that end, and by the frame
	Answers     bool    // for the process that is the other end
}

func (t trial) String() string {
	switch {
	case t.End != "":
		return fmt.Sprintf("%s, the %s alone", t.Stack, t.End)
	case t.Connections > 0:
		return fmt.Sprintf("%s, %d connections of %d packets/s, %g s", t.Stack, t.Connections, t.Rate, t.Seconds)
	case t.Rate > 0:
		return fmt.Sprintf("%s, %d packets/s, %g s", t.Stack, t.Rate, t.Seconds)
	default:
		return fmt.Sprintf("%s, flat out, %g s", t.Stack, t.Seconds)
	}
}

func (t trial) figures() []figure {
	switch {
	case ourStacks[t.Stack] == nil, t.Stack == liveStack: // the released commit has no live CCID
		return nil
	case t.End != "":
		return []figure{frameAllocations}
	case t.Connections > 0:
		return []figure{coreLoad, memoryUsed, packetsLost}
	case t.Rate > 0:
		return []figure{packetCPU, allocations, packetsLost}
	default:
		return []figure{packetRate, packetCPU, allocations, packetsLost}
	}
}

// measure runs the trial in a process of its own.
func (t trial) measure(b *build) (r result) {
	check(json.Unmarshal(must(t.command(b.speed()).Output()), &r))
	return r
}

// command has a build of this program run the trial.
func (t trial) command(program string) *exec.Cmd {
	cmd := exec.Command(program, "-trial", string(must(json.Marshal(t))))
	cmd.Stderr = os.Stderr
	return cmd
}

type counters struct {
	at               time.Time
	cpu              time.Duration
	mallocs, packets uint64
}

var delivered atomic.Uint64

func count() counters {
	var usage syscall.Rusage
	var memory runtime.MemStats
	check(syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	runtime.ReadMemStats(&memory)
	cpu := time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	return counters{at: time.Now(), cpu: cpu, mallocs: memory.Mallocs, packets: delivered.Load()}
}

// watch measures what count counts, after warming up.
func watch(seconds float64, count func() counters) result {
	time.Sleep(750 * time.Millisecond)
	a := count()
	time.Sleep(time.Duration(seconds * float64(time.Second)))
	b := count()
	packets, elapsed, cpu := float64(b.packets-a.packets), b.at.Sub(a.at).Seconds(), (b.cpu - a.cpu).Seconds()
	return result{
		Rate:        packets / elapsed,
		CPU:         1e6 * cpu / max(packets, 1),
		Allocations: float64(b.mallocs-a.mallocs) / max(packets, 1),
		Load:        100 * cpu / elapsed,
	}
}

func drain(receive func() error) {
	for receive() == nil {
		delivered.Add(1)
	}
}

// pace calls send rate times a second, in a burst each millisecond, until stop is set.
func pace(rate int, stop *atomic.Bool, send func(n int)) (sent int) {
	for began := time.Now(); !stop.Load(); sent++ {
		for rate > 0 && float64(sent) >= time.Since(began).Seconds()*float64(rate) {
			time.Sleep(time.Millisecond)
		}
		send(sent)
	}
	return sent
}

// lost waits a while for what is on its way, and returns the percentage that has not arrived.
func lost(sent int, arrived func() uint64) float64 {
	for began := time.Now(); arrived() < uint64(sent) && time.Since(began) < 1500*time.Millisecond; {
		time.Sleep(10 * time.Millisecond)
	}
	return max(100*(1-float64(arrived())/float64(max(sent, 1))), 0)
}

func (t trial) run() result {
	switch {
	case t.Address != "":
		t.call()
		return result{}
	case t.Answers:
		t.answer()
		return result{}
	case t.End != "":
		return t.offer()
	case t.Connections > 0:
		return t.listen()
	}
	p := openPipe(t.Stack)
	payload, sent := make([]byte, packetSize), make(chan int)
	packetsEach := max(p.packets, 1)
	var stop atomic.Bool
	go drain(p.receive)
	go func() { sent <- pace(t.Rate/packetsEach, &stop, func(int) { check(p.send(payload)) }) }()
	time.Sleep(time.Duration(t.RunUp * float64(time.Second)))
	r := watch(t.Seconds, count)
	r.Rate *= float64(packetsEach)
	r.CPU /= float64(packetsEach)
	r.Allocations /= float64(packetsEach)
	stop.Store(true)
	r.Memory = residentKiB()
	r.Lost = lost(<-sent, delivered.Load)
	return r
}

func residentKiB() (n float64) {
	_, rest, _ := strings.Cut(string(must(os.ReadFile("/proc/self/status"))), "VmRSS:")
	must(fmt.Sscan(rest, &n))
	return n
}

// listen measures a listener with a goroutine for each connection. Another process calls it.
func (t trial) listen() result {
	var accept func() func() error
	if t.Stack == "quic-go" {
		l := quicListen()
		t.Address = l.Addr().String()
		accept = func() func() error {
			c := must(l.Accept(ctx))
			return func() error { _, err := c.ReceiveDatagram(ctx); return err }
		}
	} else {
		l := must(transport.Listen(loopback, nil))
		t.Address = l.Addr().String()
		accept = func() func() error { return connPipe(nil, must(l.Accept(ctx))).receive }
	}
	before := residentKiB()
	caller := t.command(must(os.Executable()))
	stop, out := must(caller.StdinPipe()), bufio.NewReader(must(caller.StdoutPipe()))
	check(caller.Start())
	defer func(caller *exec.Cmd) { check(caller.Process.Kill()) }(caller)
	for range t.Connections {
		go drain(accept())
	}
	r := watch(t.Seconds, count)
	r.Memory = (residentKiB() - before) / float64(t.Connections)
	check(stop.Close())
	var sent int
	must(fmt.Fscan(out, &sent))
	if sent > 0 {
		r.Lost = lost(sent, delivered.Load)
	}
	return r
}

// call sends 200-byte packets on each connection in turn, until its input ends. Up to
// a hundred connections share a socket.
func (t trial) call() {
	var sends []func([]byte) error
	for len(sends) < t.Connections {
		var dial func() func([]byte) error
		if s := socket(); t.Stack == "quic-go" {
			endpoint := &quic.Transport{Conn: s}
			dial = func() func([]byte) error { return quicDial(endpoint, t.Address).SendDatagram }
		} else {
			endpoint := must(transport.NewEndpoint(s, nil))
			dial = func() func([]byte) error { return connPipe(must(endpoint.Dial(ctx, t.Address, nil)), nil).send }
		}
		for range max(10, t.Connections/100) {
			sends = append(sends, dial())
		}
	}
	var stop atomic.Bool
	sent, payload := make(chan int, 1), make([]byte, 200)
	if t.Rate > 0 {
		go func() { sent <- pace(t.Rate*len(sends), &stop, func(n int) { check(sends[n%len(sends)](payload)) }) }()
	} else {
		sent <- 0
	}
	_, _ = os.Stdin.Read(make([]byte, 1))
	stop.Store(true)
	fmt.Println(<-sent)
	time.Sleep(time.Minute) // the listener ends this process
}
