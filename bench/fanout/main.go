// Command fanout sends one stream through a gateway to many subscribers on loopback, first
// over DCCP-UDP and then over WebRTC, and reports what arrived and what it cost the gateway.
// With -over pion, a plain pion/webrtc relay (relay.go) takes the gateway's place.
// The gateway is a process of its own; the publisher and the subscribers share this one.
//
// main.go starts the gateway and prints the results, measure.go publishes the stream, and
// subscribers.go joins it over each transport.
package main

import (
	"bufio"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"os/exec"
	"runtime/debug"
	"runtime/pprof"
	"strings"
	"time"

	"github.com/dccpmedia/dccpmedia/gateway"
)

const (
	loopback = "127.0.0.1:0"
	overPion = "pion"
)

var (
	subscribers = flag.Int("subscribers", 200, "how many subscribers")
	rate        = flag.Int("rate", 2_000_000, "the stream's bits a second")
	duration    = flag.Duration("time", 20*time.Second, "how long the stream lasts")
	transports  = flag.String("over", "dccp,webrtc", "which of dccp, webrtc and pion to measure")
	asJSON      = flag.Bool("json", false, "print each result as JSON")
	profile     = flag.String("cpuprofile", "", "write the last gateway's CPU profile to this file")
	serve       = flag.Bool("serve", false, "be the gateway, until standard input ends")
)

func main() {
	log.SetFlags(0)
	flag.Parse()
	work := compare
	if *serve {
		work = beGateway
	}
	if err := work(); err != nil {
		log.Fatal(err)
	}
}

// A server is the gateway or the relay.
type server interface {
	Addr() net.Addr
	Close() error
}

func listen() (server, error) {
	if *transports == overPion {
		return listenAsRelay()
	}
	return gateway.Listen(loopback, &gateway.Config{MaxSubscribers: *subscribers})
}

func beGateway() error {
	server, err := listen()
	if err != nil {
		return err
	}
	if *profile != "" {
		file, err := os.Create(*profile)
		if err != nil {
			return err
		}
		defer file.Close()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	fmt.Println(server.Addr())
	_, _ = io.Copy(io.Discard, os.Stdin)
	return server.Close()
}

func compare() error {
	debug.SetGCPercent(800) // the subscribers should leave the processor to the gateway
	cpu := map[string]float64{}
	for name := range strings.SplitSeq(*transports, ",") {
		if joiners[name] == nil {
			return fmt.Errorf("-over: %q is not dccp, webrtc or pion", name)
		}
		r, err := withGateway(name)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		if *asJSON {
			report := map[string]float64{"Due": float64(r.due), "Received": float64(r.received), "Cores": r.cpu}
			if err := json.NewEncoder(os.Stdout).Encode(report); err != nil {
				return err
			}
			continue
		}
		n := float64(*subscribers)
		cpu[name] = r.cpu / n
		fmt.Printf("%-6s  %d subscribers  %d of %d frames lost (%.0f shed)  "+
			"per subscriber: %.3f%% of a core, %.0f KiB\n",
			name, *subscribers, r.due-r.received, r.due, r.shed, 100*cpu[name], r.memory/n/1024)
	}
	if cpu["dccp"] > 0 && cpu["webrtc"] > 0 {
		fmt.Printf("CPU per subscriber, dccp/webrtc: %.2f\n", cpu["dccp"]/cpu["webrtc"])
	}
	return nil
}

func withGateway(transport string) (result, error) {
	self, err := os.Executable()
	if err != nil {
		return result{}, err
	}
	cmd := exec.Command(self, "-serve", "-over="+transport, "-cpuprofile="+*profile,
		fmt.Sprint("-subscribers=", *subscribers))
	cmd.Stderr = os.Stderr
	stdin, _ := cmd.StdinPipe()
	stdout, _ := cmd.StdoutPipe()
	if err := cmd.Start(); err != nil {
		return result{}, err
	}
	defer func() { _, _ = stdin.Close(), cmd.Wait() }()
	address, err := bufio.NewReader(stdout).ReadString('\n')
	if err != nil {
		return result{}, err
	}
	return measure(strings.TrimSpace(address), transport)
}
