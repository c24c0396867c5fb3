// Badlink runs two shell commands in two fresh network namespaces and carries
// their IP packets over an emulated link. See README.md.
package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
)

// scaled parses a non-negative number with an optional k, M, G or % suffix.
func scaled(s string) (float64, error) {
	v, err := strconv.ParseFloat(strings.NewReplacer("k", "e3", "M", "e6", "G", "e9", "%", "e-2").Replace(s), 64)
	if err != nil || !(v >= 0 && v <= 1e12) {
		return 0, fmt.Errorf("bad number %q", s)
	}
	return v, nil
}

// duration parses a non-negative Go duration; a bare number is milliseconds.
func duration(s string) (time.Duration, error) {
	if _, err := strconv.ParseFloat(s, 64); err == nil {
		s += "ms"
	}
	if d, err := time.ParseDuration(s); err == nil && d >= 0 {
		return d, nil
	}
	return 0, fmt.Errorf("bad duration %q", s)
}

func share(s string) (float64, error) {
	if v, err := scaled(s); err == nil && v <= 1 && (v < 1 || strings.HasSuffix(s, "%")) {
		return v, nil
	}
	return 0, errors.New("want a share such as 1% or 0.01")
}

func rates(s string) (sc schedule, _ error) {
	for i, part := range strings.Split(s, ",") {
		r, t, _ := strings.Cut(part, "@")
		bps, err1 := scaled(r)
		at, err2 := duration(cmp.Or(t, "0"))
		if err1 != nil || err2 != nil || bps < 1e3 || i == 0 && at != 0 || i > 0 && at <= sc[i-1].at {
			return nil, errors.New("want RATE or RATE@0s,RATE@TIME,... with rising times and rates of 1k or more")
		}
		sc = append(sc, step{at, bps})
	}
	return sc, nil
}

func option[T any](p *T, name string, parse func(string) (T, error), usage string) {
	flag.Func(name, usage, func(s string) (err error) { *p, err = parse(s); return })
}

func must[T any](v T, err error) T { check(err); return v }

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	log.SetFlags(0)
	log.SetPrefix("badlink: ")
	c, lossBack, timeout := config{queue: 100 * time.Millisecond}, 0.0, 2*time.Minute
	cmdA := flag.String("a", "", "shell `command` for host A (10.77.0.1, fd77::1)")
	cmdB := flag.String("b", "", "shell `command` for host B (10.77.0.2, fd77::2)")
	option(&timeout, "timeout", duration, "end the run as a failure after this `time` (default 2m)")
	option(&c.rate, "rate", rates, "A to B: `bit/s`, 10M or 1M@0s,2.5M@20s (default unlimited)")
	option(&c.queue, "queue", duration, "A to B: drop-tail queue, as `time` at the current rate (default 100ms)")
	option(&c.ecn, "ecn", duration, "A to B: mark ECT packets CE if they queue longer than this `time`")
	option(&c.loss, "loss", share, "A to B: `share` of packets lost at random")
	option(&lossBack, "loss-back", share, "B to A: `share` of packets lost at random")
	option(&c.reorder, "reorder", share, "A to B: `share` of packets held back 10 ms")
	option(&c.duplicate, "duplicate", share, "A to B: `share` of packets delivered twice")
	option(&c.delay, "delay", duration, "each way: propagation `time`")
	option(&c.jitter, "jitter", duration, "each way: uniform extra delay up to this `time`, order kept")
	flag.Float64Var(&c.burst, "burst", 1, "mean `length` of a run of random losses (1: independent losses)")
	flag.IntVar(&c.mtu, "mtu", 1500, "each way: silently drop IP packets longer than this many `bytes`")
	flag.Func("outage", "each way: drop everything during `START:LEN` (may be repeated)", func(s string) error {
		from, length, _ := strings.Cut(s, ":")
		t, err1 := duration(from)
		d, err2 := duration(length)
		c.outages = append(c.outages, [2]time.Duration{t, t + d})
		return cmp.Or(err1, err2)
	})
	var n nat
	option(&n.rebindAt, "rebind", duration,
		"at this `time`, change A's UDP ports as a NAT does that forgets its mappings")
	c.translate = n.outward
	seed := flag.Uint64("seed", 1, "seed of all random choices")
	pcapPath := flag.String("pcap", "", "write the delivered packets to this `file`")
	seriesPath := flag.String("series", "", "write a CSV row per 100 ms of the A to B link to this `file`")
	flag.Parse()
	if *cmdA == "" || *cmdB == "" || flag.NArg() > 0 {
		log.Fatal("usage: badlink [flags] --a COMMAND --b COMMAND (--help lists the flags)")
	}
	if p := max(c.loss, lossBack); !(c.burst >= 1) || c.burst > 1 && p > c.burst*(1-p) {
		log.Fatal("--burst must be 1 or more, and long enough to reach the loss rate")
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP,
		syscall.SIGQUIT)
	var series *os.File
	if *seriesPath != "" {
		series = must(os.Create(*seriesPath))
	}
	pcap := must(newCapture(*pcapPath))
	a, b := must(newHost(1)), must(newHost(2))
	ab := newLink(c, *seed, 1)
	ba := newLink(config{delay: c.delay, jitter: c.jitter, loss: lossBack, burst: c.burst, mtu: c.mtu,
		outages: c.outages, translate: n.inward}, *seed, 2)

	start := time.Now()
	forwarding, stopForwarding := context.WithCancel(context.Background())
	var links, commands sync.WaitGroup
	links.Go(func() { ab.forward(forwarding, a.tun, b.tun, start, pcap) })
	links.Go(func() { ba.forward(forwarding, b.tun, a.tun, start, pcap) })
	var exitA, exitB int
	commands.Go(func() { exitB = b.run(*cmdB) })
	commands.Go(func() { exitA = a.run(*cmdA) })
	done := make(chan struct{})
	go func() { commands.Wait(); close(done) }()
	ended, code := "exit", 0
	select {
	case <-done:
	case <-time.After(timeout):
		ended, code = "timeout", 124
	case <-ctx.Done():
		ended, code = "signal", 130
	}
	elapsed := time.Since(start)
	stopProcesses(a, b)
	<-done
	stopForwarding()
	links.Wait()

	check(json.NewEncoder(os.Stdout).Encode(map[string]any{
		"ended": ended, "seconds": float64(elapsed.Milliseconds()) / 1e3, "exit_a": exitA, "exit_b": exitB,
		"a_to_b": ab.summary(a.overruns()), "b_to_a": ba.summary(b.overruns()),
	}))
	check(pcap.close())
	if series != nil {
		check(ab.writeSeries(series, elapsed))
	}
	if code == 0 && (exitA != 0 || exitB != 0) {
		code = 1
	}
	stop()
	os.Exit(code)
}
