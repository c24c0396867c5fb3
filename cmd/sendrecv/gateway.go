package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/scopelog"
	"github.com/dccpmedia/dccpmedia/gateway"
	"github.com/dccpmedia/dccpmedia/transport"
)

type gatewayFlags struct {
	gateway.Config
	listen, cert, key string
}

func gatewayCommand(c *console) *cobra.Command {
	var f gatewayFlags
	cmd := &cobra.Command{
		Use:   "gateway --listen [HOST]:PORT",
		Short: "Relay named streams between DCCP-UDP and WebRTC",
		Long: `Relay named streams between DCCP-UDP and WebRTC.

Each stream has one publisher and any number of subscribers: send and recv, WHIP and
WHEP clients, or the page at http://HOST:PORT/NAME. With ?publish, that page sends the
camera or the screen, and ?format=ts suits ffplay and VLC. / lists the streams, and
/metrics is for Prometheus.

Without --publish-token or --open, it listens only on loopback.`,
		Example: `  sendrecv gateway --listen :8000
  sendrecv send in.mp4  --to 127.0.0.1:8000/live    # open http://127.0.0.1:8000/live
  sendrecv recv out.mkv --from 127.0.0.1:8000/live

  sendrecv gateway --listen :8443 --cert cert.pem --key key.pem --publish-token SECRET`,
		Args:    noArguments,
		PreRunE: func(cmd *cobra.Command, _ []string) error { return f.check(cmd) },
		RunE:    action(func(ctx context.Context, _ []string) error { return f.serve(ctx, c) }),
	}
	flags := cmd.Flags()
	flags.StringVar(&f.listen, "listen", "", "serve HTTP and DCCP-UDP at `[HOST]:PORT`")
	for _, t := range f.tokens() {
		flags.StringVar(t.value, t.flag, "", t.usage+"; or set "+t.variable())
	}
	flags.BoolVar(&f.Open, "open", false, "listen beyond loopback although anybody may publish")
	flags.StringVar(&f.cert, "cert", "", "serve HTTPS with the certificate chain in this PEM `FILE`")
	flags.StringVar(&f.key, "key", "", "the PEM `FILE` with the certificate's key")
	flags.StringVar(&f.Upstream, "upstream", "",
		"pull streams that nobody publishes here from the gateway at `[https://]HOST:PORT`")
	flags.TextVar(&f.Advertise, "advertise", netip.Addr{},
		"the `IP` address at which peers reach the UDP ports, if not the one that their request did")
	flags.Func("webrtc-ports",
		"serve all WebRTC peers at this UDP port, or the first that is free in `PORT[-MAX]` (default: any)", f.setPorts)
	flags.Func("embed", "let this `SITE` put the viewer's page in a frame, as in https://example.org, or *; repeatable",
		func(site string) error {
			f.Embedders = strings.TrimSpace(f.Embedders + " " + site)
			return nil
		})
	flags.StringVar(&f.STUN, "stun", "", "learn the public address for WebRTC from `stun:HOST:PORT` (default: none)")
	flags.Func("ccid", ccidUsage, func(value string) (err error) {
		f.CCID, err = transport.ParseCCID(value)
		return err
	})
	registerDSCP(cmd, &f.DSCP)
	flags.IntVar(&f.MaxStreams, "max-streams", 256, "refuse streams beyond `N`")
	flags.IntVar(&f.MaxSubscribers, "max-subscribers", 2000, "refuse subscribers beyond `N`, over all streams")
	flags.DurationVar(&f.Latency, "latency", 500*time.Millisecond,
		"how long a frame may wait for a repair or a slow subscriber")
	flags.DurationVar(&f.Timeout, "timeout", 10*time.Second,
		"give up on a peer that does not connect, or is silent, after this long")
	flags.DurationVar(&f.Grace, "grace", 0,
		"keep subscribers for this long after their publisher or --upstream has failed, in case it returns")
	cmd.AddCommand(linkCommand(c))
	return cmd
}

// A tokenFlag takes a token, which may also come from an environment variable.
type tokenFlag struct {
	value       *string
	flag, usage string
}

func (t tokenFlag) variable() string {
	return "SENDRECV_" + strings.ToUpper(strings.ReplaceAll(t.flag, "-", "_"))
}

// readTokens takes from the environment the tokens that no flag has given.
func readTokens(cmd *cobra.Command, tokens []tokenFlag) error {
	for _, t := range tokens {
		if *t.value == "" && cmd.Flags().Changed(t.flag) { // as from a variable that is not set
			return fmt.Errorf("--%s is empty", t.flag)
		}
		*t.value = cmp.Or(*t.value, os.Getenv(t.variable()))
	}
	return nil
}

func (f *gatewayFlags) tokens() []tokenFlag {
	return []tokenFlag{
		{&f.PublishToken, "publish-token", "publishers must show `TEXT`"},
		{&f.WatchToken, "watch-token", "subscribers and /metrics must show `TEXT`"},
		{&f.UpstreamToken, "upstream-token", "show `TEXT` to --upstream"},
	}
}

func (f *gatewayFlags) setPorts(value string) error {
	first, last, isRange := strings.Cut(value, "-")
	if !isRange {
		last = first
	}
	low, lowErr := strconv.ParseUint(first, 10, 16)
	high, highErr := strconv.ParseUint(last, 10, 16)
	if lowErr != nil || highErr != nil || low == 0 || low > high {
		return errors.New("it is not a port or a range of ports, as in 50000 or 50000-50999")
	}
	f.MinPort = uint16(low)
	f.MaxPort = uint16(high)
	return nil
}

func (f *gatewayFlags) check(cmd *cobra.Command) error {
	if err := readTokens(cmd, f.tokens()); err != nil {
		return err
	}
	switch {
	case f.listen == "":
		return errors.New("give --listen [HOST]:PORT")
	case (f.cert == "") != (f.key == ""):
		return errors.New("--cert and --key go together")
	case strings.Contains(f.cert+f.key, "-----BEGIN"): // the error for a missing file would quote the key
		return errors.New("--cert and --key name files, and cannot be the PEM text itself")
	case f.Upstream == "" && cmd.Flags().Changed("upstream-token"):
		return errors.New("--upstream-token goes with --upstream")
	case min(f.MaxStreams, f.MaxSubscribers) < 1:
		return errors.New("--max-streams and --max-subscribers must be at least 1")
	case min(f.Latency, f.Timeout) < time.Millisecond:
		return errors.New("--latency and --timeout must be at least 1ms")
	case f.Grace < 0:
		return errors.New("--grace cannot be negative")
	}
	return checkAddress("listen", f.listen, true)
}

func (f *gatewayFlags) serve(ctx context.Context, c *console) error {
	scheme := "http"
	if f.cert != "" {
		pair, err := tls.LoadX509KeyPair(f.cert, f.key)
		if err != nil {
			return fmt.Errorf("--cert and --key: %w", err)
		}
		scheme = "https"
		f.TLS = &tls.Config{Certificates: []tls.Certificate{pair}}
	}
	f.LoggerFactory = scopelog.Factory{Scope: "gateway", Info: c.inform, Warn: c.warn}
	server, err := gateway.Listen(f.listen, &f.Config)
	if errors.Is(err, gateway.ErrExposed) {
		return fmt.Errorf("%w; give --publish-token, or --open to let anybody publish", err)
	} else if err != nil {
		return err
	}
	c.logf("listening on %v", server.Addr())
	bound, _ := netip.ParseAddrPort(server.Addr().String())
	c.logf("each stream has a page, as in %s://%v/live", scheme, f.reachableAt(bound))
	for _, note := range f.accessNotes(bound.Addr().IsLoopback()) {
		c.logf("note: %s", note)
	}
	<-ctx.Done()
	return server.Close()
}

// reachableAt returns an address that a browser can open, which the wildcard is not.
func (f *gatewayFlags) reachableAt(bound netip.AddrPort) netip.AddrPort {
	if !bound.Addr().IsUnspecified() {
		return bound
	}
	host := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	own, _ := net.InterfaceAddrs() // without them, loopback must do
	for _, a := range own {
		prefix, err := netip.ParsePrefix(a.String())
		if err == nil && prefix.Addr().Is4() && prefix.Addr().IsGlobalUnicast() {
			host = prefix.Addr()
			break
		}
	}
	return netip.AddrPortFrom(cmp.Or(f.Advertise, host), bound.Port())
}

// accessNotes say who can do what, and how to change that.
func (f *gatewayFlags) accessNotes(isLocal bool) (notes []string) {
	anybody := "anybody who can reach it"
	if isLocal {
		anybody = "anybody on this machine"
	}
	if isLocal && strings.HasPrefix(f.listen, ":") {
		notes = append(notes, "only this machine can connect; --publish-token or --open changes that")
	}
	if f.PublishToken == "" {
		notes = append(notes, anybody+" may publish and end streams; --publish-token changes that")
	}
	if f.WatchToken == "" {
		notes = append(notes, anybody+" may watch and list streams, and read /metrics; --watch-token changes that")
	}
	if !isLocal && f.TLS == nil && f.PublishToken+f.WatchToken != "" {
		notes = append(notes, "tokens cross the network unencrypted; --cert and --key change that")
	}
	return notes
}
