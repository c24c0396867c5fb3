package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/perf"
	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/report"
	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/uplink"
	"github.com/dccpmedia/dccpmedia/transport"
)

type perfFlags struct {
	listen, to          string
	ccid, service, rate string
	adaptive, pcap      string
	echo, once, json    bool

	givenPort bool // --dccp-port is on the command line

	paths pathFlags
	load  perf.Load
	cfg   transport.Config
}

func perfCommand(c *console) *cobra.Command {
	var f perfFlags
	cmd := &cobra.Command{
		Use:   "perf (--listen ADDR | --to ADDR)",
		Short: "Test a path or another DCCP stack with bare datagrams",
		Example: `  sendrecv perf --listen :6511
  sendrecv perf --to 127.0.0.1:6511 --duration 5s --ccid 2`,
		Args: cobra.NoArgs,
		PreRunE: func(cmd *cobra.Command, _ []string) error {
			if f.adaptive != "" && !cmd.Flags().Changed("size") {
				f.load.Size = perf.Largest // like TCP, whose share is counted in packets too
			}
			f.givenPort = cmd.Flags().Changed("dccp-port")
			return f.check()
		},
		RunE: action(func(ctx context.Context, _ []string) error { return f.run(ctx, c) }),
	}
	flags := cmd.Flags()
	flags.StringVar(&f.listen, "listen", "",
		"be the discard service at the UDP address `[HOST][:PORT]`; the default port is 6511")
	flags.StringVar(&f.to, "to", "", "call the listener at `HOST[:PORT]`")
	flags.Uint16Var(&f.cfg.Port, "dccp-port", 9, "the listener's DCCP port")
	flags.StringVar(&f.service, "service", "DISC", "the Service `CODE`: up to four characters, or a number")
	flags.StringVar(&f.ccid, "ccid", "", ccidUsage)
	flags.DurationVar(&f.cfg.Timeout, "timeout", 10*time.Second, timeoutUsage)
	flags.StringVar(&f.pcap, "pcap", "", "write this end's packets to `FILE`, as native DCCP for Wireshark")
	flags.BoolVar(&f.cfg.Native, "native", false, nativeUsage+"; PORT is then the DCCP port")
	f.paths.register(cmd, bindUsage)
	registerDSCP(cmd, &f.cfg.DSCP)
	flags.BoolVar(&f.echo, "echo", false, "listener: send each datagram back")
	flags.BoolVar(&f.once, "once", false, "listener: exit after one connection")
	flags.IntVar(&f.load.Count, "count", 0, "caller: send `N` datagrams")
	flags.DurationVar(&f.load.Duration, "duration", 0, "caller: send for this long (default 10s without --count)")
	flags.IntVar(&f.load.Size, "size", 1200,
		"caller: the `BYTES` in a datagram; --adaptive fills the path's packets unless this is given")
	flags.StringVar(&f.rate, "rate", "", "caller: send at most this many `BITS` a second, as in 500k or 2M")
	flags.StringVar(&f.adaptive, "adaptive", "",
		"caller: send like a 30 fps encoder that follows the target bitrate within `MIN:MAX`, as in 150k:3M")
	flags.BoolVar(&f.json, "json", false, "print each connection's result as JSON")
	return cmd
}

func (f *perfFlags) check() (err error) {
	switch {
	case (f.listen == "") == (f.to == ""):
		return errors.New("give either --listen ADDR or --to ADDR")
	case f.to != "" && (f.echo || f.once):
		return errors.New("--echo and --once go with --listen")
	case f.listen != "" && (f.load.Count != 0 || f.load.Duration != 0 || f.rate != "" || f.adaptive != ""):
		return errors.New("--count, --duration, --rate and --adaptive go with --to")
	case f.adaptive != "" && (f.rate != "" || f.load.Size == 0):
		return errors.New("--adaptive cannot go with --rate or with --size 0")
	case f.load.Count < 0 || f.load.Duration < 0 || f.load.Size < 0:
		return errors.New("--count, --duration and --size cannot be negative")
	case f.cfg.Port == 0 || f.cfg.Timeout < time.Millisecond:
		return errors.New("--dccp-port must be at least 1, and --timeout at least 1ms")
	}
	if err := f.checkPaths(); err != nil {
		return err
	}
	if f.load.Count == 0 {
		f.load.Duration = cmp.Or(f.load.Duration, 10*time.Second)
	}
	f.cfg.ServiceCode, err = parseService(f.service)
	if err != nil {
		return fmt.Errorf("--service: %w", err)
	}
	if f.ccid != "" {
		f.cfg.CCID, err = transport.ParseCCID(f.ccid)
		if err != nil {
			return fmt.Errorf("--ccid: %w", err)
		}
	}
	if f.rate != "" {
		f.load.Rate, err = parseBitrate(f.rate)
		if err != nil {
			return fmt.Errorf("--rate: %w", err)
		}
	}
	if f.adaptive != "" {
		f.load.Least, f.load.Most, err = parseRange(f.adaptive)
		if err != nil {
			return fmt.Errorf("--adaptive: %w", err)
		}
	}
	flag, address := "listen", &f.listen
	if f.to != "" {
		flag, address = "to", &f.to
	}
	if err := f.completePort(address); err != nil {
		return err
	}
	return checkAddress(flag, *address, f.to == "")
}

// completePort adds the default port to an address that has none.
func (f *perfFlags) completePort(address *string) error {
	port := strconv.Itoa(transport.SharedPort)
	if f.cfg.Native {
		port = strconv.Itoa(int(f.cfg.Port))
	}
	_, given, err := net.SplitHostPort(*address)
	if err != nil {
		*address = net.JoinHostPort(strings.Trim(*address, "[]"), port)
	} else if f.cfg.Native && f.givenPort && given != port {
		return fmt.Errorf("with --native there is only one port, and it is given as both %.20q and --dccp-port %s",
			given, port)
	}
	return nil
}

// checkPaths gives a listener multipath, for the callers that ask. A caller stays plain DCCP unless it has a plan.
func (f *perfFlags) checkPaths() error {
	if f.listen != "" && len(f.paths.binds) > 0 {
		return errors.New("--bind goes with --to")
	}
	if err := f.paths.check(f.listen, f.ccid); err != nil {
		return err
	}
	if f.paths.socket != "" {
		return errors.New("perf's --bind takes an IP address or an interface, without a port")
	}
	if f.listen != "" || !f.paths.plan.IsEmpty() {
		f.cfg.Multipath = &transport.Multipath{Recover: true, Bond: f.paths.plan.Bond}
	}
	return nil
}

func parseService(s string) (transport.ServiceCode, error) {
	if _, err := strconv.ParseUint(s, 10, 64); err == nil {
		s = "SC=" + s
	} else if !strings.HasPrefix(s, "SC:") && !strings.HasPrefix(s, "SC=") {
		s = "SC:" + s
	}
	code, err := transport.ParseServiceCode(s)
	if err == nil && code == 0 {
		err = errors.New("0 stands for no service")
	}
	return code, err
}

// parseBitrate reads a number of bits a second, with k, M or G after it or not.
func parseBitrate(s string) (float64, error) {
	number := strings.TrimRight(s, "kKmMgG")
	scale := map[string]float64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[strings.ToLower(s[len(number):])]
	if n, err := strconv.ParseFloat(number, 64); err == nil && n*scale >= 1 && !math.IsInf(n, 0) {
		return n * scale, nil
	}
	return 0, fmt.Errorf("%q is not a bitrate such as 500k or 2M", s)
}

func parseRange(s string) (least, most float64, err error) {
	from, to, _ := strings.Cut(s, ":")
	least, err = parseBitrate(from)
	most, toErr := parseBitrate(to)
	if err != nil || toErr != nil || least > most || most > 1e10 {
		return 0, 0, fmt.Errorf("%q is not a range such as 150k:3M, up to 10G", s)
	}
	return least, most, nil
}

func (f *perfFlags) run(ctx context.Context, c *console) error {
	work := f.serve
	if f.to != "" {
		work = f.call
	}
	return withCapture(f.pcap, &f.cfg, func() error { return work(ctx, c) })
}

func (f *perfFlags) call(ctx context.Context, c *console) error {
	conn, err := perf.Dial(ctx, f.to, &f.cfg)
	if err != nil {
		return err
	}
	c.noteFallback(f.cfg.CCID, conn.Stats().SendCCID)
	var paths []report.Path
	result, err := perf.Call(ctx, conn, func(ctx context.Context, conn *transport.Conn) error {
		defer f.paths.plan.Start(ctx, conn, uplink.Events{Inform: c.inform, Warn: c.warn})()
		began := time.Now()
		err := f.load.Send(ctx, conn)
		if !f.paths.plan.IsEmpty() {
			taken := new(report.PathTally).Take(report.Send, conn.Paths())
			paths = report.Sample{Seconds: time.Since(began).Seconds()}.WithPaths(taken).Paths
		}
		return err
	})
	f.print(c, result, paths)
	return err
}

func (f *perfFlags) serve(ctx context.Context, c *console) error {
	l, err := transport.Listen(f.listen, &f.cfg)
	if err != nil {
		return err
	}
	var serving sync.WaitGroup
	defer serving.Wait()
	defer l.Close()
	c.logf("listening on %v", l.Addr())
	for {
		conn, err := l.Accept(ctx)
		if err != nil {
			if ctx.Err() != nil && !f.once {
				return nil
			}
			return err
		}
		c.noteFallback(f.cfg.CCID, conn.Stats().SendCCID)
		serve := func() error {
			result, err := perf.Serve(ctx, conn, f.echo)
			f.print(c, result, nil)
			return err
		}
		if f.once {
			return serve()
		}
		serving.Go(func() {
			if err := serve(); err != nil {
				c.logf("warning: %v", err)
			}
		})
	}
}

func (f *perfFlags) print(c *console, r perf.Result, paths []report.Path) {
	seconds := r.Elapsed.Seconds()
	if !f.json {
		rate := func(bytes uint64) string { return report.Bitrate(8 * float64(bytes) / seconds) }
		c.printf("%v, CCID %v, %.1f s: sent %d (%s), received %d (%s), %d lost, %d marked, RTT %.2f ms",
			r.Peer, r.SendCCID, seconds, r.DatagramsSent, rate(r.BytesSent), r.DatagramsReceived, rate(r.BytesReceived),
			r.Lost, r.Marked, 1000*r.RTT.Seconds())
		for _, path := range paths {
			c.printf("%s", path.Summary())
		}
		return
	}
	line, _ := json.Marshal(perfLine{
		Sent:          r.DatagramsSent,
		Received:      r.DatagramsReceived,
		Seconds:       seconds,
		CCID:          r.SendCCID.String(),
		BytesSent:     r.BytesSent,
		BytesReceived: r.BytesReceived,
		Lost:          r.Lost,
		RandomLost:    r.RandomLost,
		Marked:        r.Marked,
		RTT:           1000 * r.RTT.Seconds(),
		Paths:         paths,
	})
	c.printf("%s", line)
}

// perfLine is what --json prints for a connection.
type perfLine struct {
	Sent          uint64  `json:"sent"`
	Received      uint64  `json:"received"`
	Seconds       float64 `json:"seconds"`
	CCID          string  `json:"ccid"`
	BytesSent     uint64  `json:"bytes_sent"`
	BytesReceived uint64  `json:"bytes_received"`
	Lost          uint64  `json:"lost"`
	RandomLost    uint64  `json:"lost_at_random"`
	Marked        uint64  `json:"marked"`
	RTT           float64 `json:"rtt_ms"`

	Paths []report.Path `json:"paths,omitempty"`
}
