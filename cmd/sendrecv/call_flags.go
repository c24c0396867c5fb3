package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/transfer"
	"github.com/dccpmedia/dccpmedia/internal/whip"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/transport"
)

// The environment variables that stand in for the flags that take a secret.
const (
	passphraseVariable = "SENDRECV_PASSPHRASE"
	tokenVariable      = "SENDRECV_TOKEN"
)

// The help for the flags that perf has too.
const (
	ccidUsage = "congestion control: 3, 3-thin, 2, or live for lossy and long links " +
		"(default: 3, or live if the peer asks; a listener accepts any)"
	nativeUsage  = "speak DCCP straight on IP, without UDP; both ends need it, on Linux and with CAP_NET_RAW"
	timeoutUsage = "give up calling, or on a silent peer, after this long"
)

// callFlags are the flags that send, recv and demo share.
type callFlags struct {
	latency, timeout time.Duration
	pcap             string

	ccid, security, passphrase string
	noRTCPMux, noBundle        bool

	cmd          *cobra.Command
	config       negotiator.Config // made by check
	exposureNote sync.Once         // the demo has two ends, and says it once
}

func (f *callFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.DurationVar(&f.latency, "latency", 500*time.Millisecond,
		"the time from a frame's entry to its exit, beyond the path's own delay; the longer of the two ends' holds")
	flags.DurationVar(&f.timeout, "timeout", 10*time.Second, timeoutUsage)
	flags.StringVar(&f.pcap, "pcap", "", "write this end's packets to `FILE`, as native DCCP for Wireshark")
	flags.StringVar(&f.ccid, "ccid", "", ccidUsage)
	flags.StringVar(&f.security, "security", "", "`MODE` is dtls-srtp, dtls, sdes or none "+
		"(default: a caller offers dtls-srtp, a listener accepts either DTLS mode)")
	flags.StringVar(&f.passphrase, "passphrase", "",
		"both ends prove that they know `TEXT`; "+passphraseVariable+" keeps it out of the process list")
	flags.BoolVar(&f.noBundle, "no-bundle", false, "give each track a DCCP connection of its own")
	flags.BoolVar(&f.noRTCPMux, "no-rtcp-mux", false, "give RTCP DCCP connections of its own; implies --no-bundle")
	flags.BoolVar(&f.config.Transport.Native, "native", false, nativeUsage)
	registerDSCP(cmd, &f.config.Transport.DSCP)
	f.cmd = cmd
}

// registerDSCP adds --dscp, which every command that sends DCCP has.
func registerDSCP(cmd *cobra.Command, dscp *transport.DSCP) {
	const usage = "mark this end's DCCP packets with `CLASS`: a number from 0 to 63, or a name such as EF or AF41"
	cmd.Flags().Func("dscp", usage, func(value string) (err error) {
		*dscp, err = transport.ParseDSCP(value)
		return err
	})
}

// check finds the mistakes in the flags, and fills in config.
func (f *callFlags) check() error {
	if f.latency < time.Millisecond || f.timeout < time.Millisecond {
		return errors.New("--latency and --timeout must be at least 1ms")
	}
	cfg := &f.config
	cfg.Timeout = f.timeout
	cfg.RTP.Latency = f.latency
	cfg.NoBundle = f.noBundle
	cfg.NoRTCPMux = f.noRTCPMux
	if f.passphrase == "" && f.given("passphrase") {
		return errors.New("--passphrase is empty")
	}
	cfg.Passphrase = cmp.Or(f.passphrase, os.Getenv(passphraseVariable))
	if f.given("ccid") {
		ccid, err := transport.ParseCCID(f.ccid)
		if err != nil {
			return fmt.Errorf("--ccid: %w", err)
		}
		cfg.Transport.CCID = ccid
	}
	if !f.given("security") {
		return nil
	}
	mode, err := negotiator.ParseSecurity(strings.ToLower(f.security))
	if err != nil {
		return fmt.Errorf("--security: %w", err)
	}
	cfg.Security = []negotiator.Security{mode}
	if cfg.Passphrase != "" && (mode == negotiator.SDES || mode == negotiator.None) {
		return fmt.Errorf("--passphrase and %s need DTLS, and cannot protect --security %s", passphraseVariable, mode)
	}
	return nil
}

// given reports whether a flag is on the command line, even if with an empty value.
func (f *callFlags) given(name string) bool { return f.cmd.Flags().Changed(name) }

// warnOfExposure says, once, what a call's protection lacks. target is what this end calls, if it does.
func (f *callFlags) warnOfExposure(c *console, mode negotiator.Security, target string) {
	u, err := whip.ParseTarget(target)
	namesStream := err == nil && strings.Trim(u.Path, "/") != "" // and so a gateway, which takes no passphrase
	f.exposureNote.Do(func() {
		switch {
		case mode == negotiator.None:
			c.logf("note: the stream is not encrypted, and the peer is not verified")
		case mode == negotiator.SDES:
			c.logf("note: the stream is encrypted, but its key was in the SDP and the peer is not verified")
		case f.config.Passphrase != "", err == nil && u.Scheme == "https":
			// The passphrase or the certificate has verified the peer.
		case namesStream:
			c.logf("note: the stream is encrypted, but the gateway is not verified; calling it by https:// does that")
		default:
			c.logf("note: the stream is encrypted, but the peer is not verified; --passphrase on both ends does that")
		}
	})
}

// noteFallback says so if an end that asked for one CCID has got another.
func (c *console) noteFallback(asked, got transport.CCID) {
	if asked == transport.CCIDLive && got != asked {
		c.logf("note: the peer does not take --ccid live, so the connection uses CCID %v", got)
	}
}

// peer returns the settings that both ends of a call have.
func (f *callFlags) peer(c *console) *transfer.Peer {
	return &transfer.Peer{
		Config:  f.config,
		Events:  c.events(),
		Secured: func(mode negotiator.Security) { f.warnOfExposure(c, mode, "") },
	}
}

// withCapture runs work with the packets of cfg going to the --pcap file, unless path is empty.
func withCapture(path string, cfg *transport.Config, work func() error) error {
	if path == "" {
		return work()
	}
	file, err := os.Create(path)
	if err != nil {
		return fmt.Errorf("--pcap: %w", err)
	}
	buffered := bufio.NewWriterSize(file, 256<<10)
	cfg.Capture = buffered
	return cmp.Or(work(), buffered.Flush(), file.Close())
}
