package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/transfer"
	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/redact"
	"github.com/dccpmedia/dccpmedia/internal/whip"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// callFlags are the flags that send, recv and demo share.
type callFlags struct {
	latency, timeout time.Duration
	pcap             string

	ccid, security, passphrase string
	noRTCPMux, noBundle        bool

	cmd     *cobra.Command
	config  negotiator.Config // made by check
	caution sync.Once
}

func (f *callFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.DurationVar(&f.latency, "latency", 500*time.Millisecond, "how long a frame may wait to be sent or repaired; the longer of the two ends' holds")
	flags.DurationVar(&f.timeout, "timeout", 10*time.Second, "give up calling, or on a silent peer, after this long")
	flags.StringVar(&f.pcap, "pcap", "", "write this end's packets to `FILE`, as native DCCP for Wireshark")
	flags.StringVar(&f.ccid, "ccid", "", "congestion control: 3, 3-thin or 2 (default: a caller asks for 3, a listener accepts any)")
	flags.StringVar(&f.security, "security", "", "`MODE` is dtls-srtp, dtls, sdes or none (default: a caller offers dtls-srtp, a listener accepts either DTLS mode)")
	flags.StringVar(&f.passphrase, "passphrase", "", "both ends prove that they know `TEXT`; "+passphraseVariable+" keeps it out of the process list")
	flags.BoolVar(&f.noBundle, "no-bundle", false, "give each track a DCCP connection of its own")
	flags.BoolVar(&f.noRTCPMux, "no-rtcp-mux", false, "give RTCP DCCP connections of its own; implies --no-bundle")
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

func (f *callFlags) check() error {
	if f.latency < time.Millisecond || f.timeout < time.Millisecond {
		return errors.New("--latency and --timeout must be at least 1ms")
	}
	cfg := &f.config
	cfg.Timeout, cfg.RTP.Latency, cfg.NoBundle, cfg.NoRTCPMux = f.timeout, f.latency, f.noBundle, f.noRTCPMux
	if cfg.Passphrase = cmp.Or(f.passphrase, os.Getenv(passphraseVariable)); f.passphrase == "" && f.given("passphrase") {
		return errors.New("--passphrase is empty")
	}
	var err error
	if f.given("ccid") {
		if cfg.Transport.CCID, err = transport.ParseCCID(f.ccid); err != nil {
			return fmt.Errorf("--ccid: %w", err)
		}
	}
	if !f.given("security") {
		return nil
	}
	mode, err := negotiator.ParseSecurity(strings.ToLower(f.security))
	if err != nil {
		return fmt.Errorf("--security: %w", err)
	}
	if cfg.Security = []negotiator.Security{mode}; cfg.Passphrase != "" && (mode == negotiator.SDES || mode == negotiator.None) {
		return fmt.Errorf("--passphrase and %s need DTLS, and cannot protect --security %s", passphraseVariable, mode)
	}
	return nil
}

const passphraseVariable, tokenVariable = "SENDRECV_PASSPHRASE", "SENDRECV_TOKEN"

func (f *callFlags) given(name string) bool { return f.cmd.Flags().Changed(name) }

// warnOfExposure says, once, what a call's protection lacks.
func (f *callFlags) warnOfExposure(c *console, mode negotiator.Security) {
	f.caution.Do(func() {
		switch {
		case mode == negotiator.None:
			c.logf("note: the stream is not encrypted, and the peer is not verified")
		case mode == negotiator.SDES:
			c.logf("note: the stream is encrypted, but its key was in the SDP and the peer is not verified")
		case f.config.Passphrase == "":
			c.logf("note: the stream is encrypted, but the peer is not verified; --passphrase on both ends does that")
		}
	})
}

// peer returns the settings that both ends of a call have.
func (f *callFlags) peer(c *console) *transfer.Peer {
	return &transfer.Peer{Config: f.config, Events: c.events(), Secured: func(mode negotiator.Security) { f.warnOfExposure(c, mode) }}
}

// withCapture runs work with p's packets going to the --pcap file, if there is one.
func (f *callFlags) withCapture(p *transfer.Peer, work func() error) error {
	if f.pcap == "" {
		return work()
	}
	file, err := os.Create(f.pcap)
	if err != nil {
		return fmt.Errorf("--pcap: %w", err)
	}
	buffered := bufio.NewWriterSize(file, 256<<10)
	p.Config.Transport.Capture = buffered
	return cmp.Or(work(), buffered.Flush(), file.Close())
}

// peerFlags say where the other end is. callFlag is "to" or "from".
type peerFlags struct {
	callFlags
	callFlag     string
	listen, call string
	files        transfer.Files
	advertise    string
	binds        []string
	noRecover    bool

	// check sorts binds into these.
	bind    string
	standby []netip.Addr
	token   string
}

func (f *peerFlags) register(cmd *cobra.Command, callFlag string) {
	f.callFlags.register(cmd)
	f.callFlag = callFlag
	cmd.Flags().StringVar(&f.listen, "listen", "", "wait for one peer at `[HOST]:PORT`, on TCP and UDP")
	cmd.Flags().StringVar(&f.call, callFlag, "", "call the peer at `HOST:PORT`, or a gateway's stream at [https://]HOST:PORT/NAME, trying until --timeout")
	cmd.Flags().StringVar(&f.token, "token", "", "show `TEXT` to the gateway at --"+callFlag+"; "+tokenVariable+" keeps it out of the process list")
	if f.config.AllowLossless = callFlag == "from"; !f.config.AllowLossless {
		cmd.Flags().BoolVar(&f.config.RTP.Lossless, "lossless", false, "send as fast as the path allows, with no deadlines; succeed only when the receiver has everything")
	}
	writes, reads := "write the %s to `FILE`", "wait for the %s in `FILE`"
	if f.files.Offering = callFlag == "to"; !f.files.Offering {
		writes, reads = reads, writes
	}
	cmd.Flags().StringVar(&f.files.Offer, "offer", "", "exchange SDP by files: "+fmt.Sprintf(writes, "offer"))
	cmd.Flags().StringVar(&f.files.Answer, "answer", "", "exchange SDP by files: "+fmt.Sprintf(reads, "answer"))
	cmd.Flags().StringVar(&f.advertise, "advertise", "", "the `HOST` at which the peer can reach this end, if not its own address")
	cmd.Flags().StringArrayVar(&f.binds, "bind", nil,
		"another IP `ADDRESS` of this host, for a standby path (repeatable); or as [HOST]:PORT, the UDP socket of an end that does not --listen")
	cmd.Flags().BoolVar(&f.noRecover, "no-recover", false, "do not look for a new path when the last one fails")
	cmd.PreRunE = func(*cobra.Command, []string) error { return cmp.Or(f.check(), f.callFlags.check()) }
}

func (f *peerFlags) check() error {
	byFiles := f.files.Offer != "" || f.files.Answer != ""
	if ways := slices.DeleteFunc([]bool{f.listen != "", f.call != "", byFiles}, func(given bool) bool { return !given }); len(ways) != 1 {
		return fmt.Errorf("give either --listen [HOST]:PORT or --%s HOST:PORT, or else --offer FILE with --answer FILE", f.callFlag)
	}
	if f.advertise = strings.Trim(f.advertise, "[]"); f.given("advertise") {
		d := sdpdccp.Description{Origin: sdpdccp.Origin{Address: f.advertise}, Address: f.advertise}
		if _, err := d.Marshal(); err != nil || f.advertise == "" || strings.ContainsAny(f.advertise, "/ \t\r\n") {
			return fmt.Errorf("--advertise %q is not an IP address or a host name", redact.Address(f.advertise))
		}
	}
	if f.token != "" && f.call == "" {
		return fmt.Errorf("--token goes with --%s", f.callFlag)
	}
	f.token = cmp.Or(f.token, os.Getenv(tokenVariable))
	if !whip.ValidToken(f.token) {
		return errors.New("the token must be one word of ASCII")
	}
	if err := f.checkBinds(); err != nil {
		return err
	}
	switch {
	case f.listen != "":
		return checkAddress("listen", f.listen, true)
	case byFiles && (f.files.Offer == "" || f.files.Answer == "" || filepath.Clean(f.files.Offer) == filepath.Clean(f.files.Answer)):
		return errors.New("--offer and --answer go together, and name two different files")
	case f.files.Offer == "-" || f.files.Answer == "-":
		return errors.New("--offer and --answer name files, and cannot be standard input or output")
	case byFiles:
		return nil
	}
	return f.checkCall()
}

func (f *peerFlags) checkCall() error {
	withoutScheme := strings.TrimPrefix(strings.TrimPrefix(f.call, "https://"), "http://")
	address, _, _ := strings.Cut(withoutScheme, "/")
	if strings.Contains(address, "@") {
		return fmt.Errorf("--%s cannot hold a user name or a password; a gateway takes --token", f.callFlag)
	}
	if checkAddress(f.callFlag, address, false) != nil {
		// The whole target is needed to hide a password that has a slash in it.
		return errNotHostPort(f.callFlag, f.call)
	}
	return nil
}

func (f *peerFlags) checkBinds() error {
	for _, bind := range f.binds {
		addr, err := netip.ParseAddr(strings.Trim(bind, "[]"))
		switch {
		case err == nil && !netio.Unicast(addr):
			return fmt.Errorf("--bind %s is not a unicast address", bind)
		case err == nil:
			f.standby = append(f.standby, addr)
		case checkAddress("bind", bind, true) != nil:
			return fmt.Errorf("--bind %q is neither an IP address nor [HOST]:PORT", redact.Address(bind))
		case f.listen != "":
			return errors.New("--listen already says where to bind; for a standby path, give --bind an IP address without a port")
		case f.bind != "":
			return errors.New("all paths share one UDP port: give one --bind with a port, and the others without")
		default:
			f.bind = bind
		}
	}
	socket := cmp.Or(f.listen, f.bind)
	switch host, _, _ := net.SplitHostPort(socket); {
	case f.standby == nil:
	case host != "" && !net.ParseIP(host).IsUnspecified():
		return fmt.Errorf("a standby path needs a socket on all addresses: leave the host out of %s", socket)
	case f.ccid == transport.CCID3Thin.String():
		return errors.New("--ccid 3-thin has no standby paths")
	}
	return nil
}

func checkAddress(flag, address string, listening bool) error {
	host, port, err := net.SplitHostPort(address)
	n, portErr := strconv.ParseUint(port, 10, 16)
	if err != nil || portErr != nil || strings.ContainsAny(host, "@?#") || !listening && (host == "" || n == 0) {
		return errNotHostPort(flag, address)
	}
	return nil
}

func errNotHostPort(flag, address string) error {
	return fmt.Errorf("--%s %q is not HOST:PORT, as in 127.0.0.1:6000 or [::1]:6000", flag, redact.Address(address))
}

func (f *peerFlags) peer(c *console) *transfer.Peer {
	p := f.callFlags.peer(c)
	p.Listen, p.Call, p.Token, p.Files = f.listen, f.call, f.token, f.files
	p.Config.Advertise, p.Config.Address = f.advertise, f.bind
	p.Config.Transport.Multipath, p.Standby = &transport.Multipath{Recover: !f.noRecover}, f.standby
	p.Moved = func(path transport.Path) {
		if path.Local.IsValid() {
			c.logf("the stream moved to the path from %v to %v", path.Local, path.Remote)
		} else {
			c.logf("the stream moved to a path to %v", path.Remote)
		}
	}
	if f.given("timeout") { // otherwise the wait is longer, since a person may have to carry the files
		p.Files.Patience = f.timeout
	}
	return p
}

// oneArgument is cobra.ExactArgs(1) with a message that says what is missing.
func oneArgument(what string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("name one %s, not %d", what, len(args))
		}
		return nil
	}
}
