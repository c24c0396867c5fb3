// Badlink runs two shell commands in two fresh network namespaces and carries
// their IP packets over an emulated link. See README.md.
package main

import (
	"context"
	"encoding/json"
	"flag"
	"log"
	"os"
	"os/signal"
	"strings"
	"sync"
	"syscall"
	"time"
)

func must[T any](v T, err error) T { check(err); return v }

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	log.SetFlags(0)
	log.SetPrefix("badlink: ")
	configs, timeout := []*config{linkFlags(flag.CommandLine)}, 2*time.Minute
	cmdA := flag.String("a", "", "shell `command` for host A (10.77.0.1, fd77::1)")
	cmdB := flag.String("b", "", "shell `command` for host B (10.77.0.2, fd77::2)")
	option(flag.CommandLine, &timeout, "timeout", duration, "end the run as a failure after this `time` (default 2m)")
	flag.Func("uplink", "give A one more link to B, with these link `flags` (may be repeated)", func(s string) error {
		fs := flag.NewFlagSet("--uplink", flag.ContinueOnError)
		configs = append(configs, linkFlags(fs))
		return fs.Parse(strings.Fields(s))
	})
	var n nat
	option(flag.CommandLine, &n.rebindAt, "rebind", duration,
		"at this `time`, change A's UDP ports on the first link, as a NAT does that forgets its mappings")
	seed := flag.Uint64("seed", 1, "seed of all random choices")
	pcapPath := flag.String("pcap", "", "write the delivered packets to this `file`")
	seriesPath := flag.String("series", "", "write a CSV row per 100 ms of the A to B link to this `file`")
	flag.Parse()
	if *cmdA == "" || *cmdB == "" || flag.NArg() > 0 {
		log.Fatal("usage: badlink [flags] --a COMMAND --b COMMAND (--help lists the flags)")
	}
	for _, c := range configs {
		if p := max(c.loss, c.lossBack); !(c.burst >= 1) || c.burst > 1 && p > c.burst*(1-p) {
			log.Fatal("--burst must be 1 or more, and long enough to reach the loss rate")
		}
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP,
		syscall.SIGQUIT)
	var series *os.File
	if *seriesPath != "" {
		series = must(os.Create(*seriesPath))
	}
	pcap := must(newCapture(*pcapPath))
	a, b := must(newHost(1, len(configs))), must(newHost(2, len(configs)))

	start := time.Now()
	forwarding, stopForwarding := context.WithCancel(context.Background())
	var links, commands sync.WaitGroup
	var there, back []*link
	for i, c := range configs {
		ab := newLink(*c, *seed, uint64(2*i+1))
		ba := newLink(c.reverse(), *seed, uint64(2*i+2))
		if i == 0 {
			ab.translate = n.outward
			ba.translate = n.inward
		}
		links.Go(func() { ab.forward(forwarding, a.tuns[i], b.tuns[i], start, pcap) })
		links.Go(func() { ba.forward(forwarding, b.tuns[i], a.tuns[i], start, pcap) })
		there = append(there, ab)
		back = append(back, ba)
	}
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

	uplinks := []*stats{}
	for i := 1; i < len(there); i++ {
		uplinks = append(uplinks, there[i].summary(a.overruns(i)))
	}
	check(json.NewEncoder(os.Stdout).Encode(map[string]any{
		"ended": ended, "seconds": float64(elapsed.Milliseconds()) / 1e3, "exit_a": exitA, "exit_b": exitB,
		"a_to_b": there[0].summary(a.overruns(0)), "b_to_a": back[0].summary(b.overruns(0)), "uplinks": uplinks,
	}))
	check(pcap.close())
	if series != nil {
		check(there[0].writeSeries(series, elapsed))
	}
	if code == 0 && (exitA != 0 || exitB != 0) {
		code = 1
	}
	stop()
	os.Exit(code)
}
