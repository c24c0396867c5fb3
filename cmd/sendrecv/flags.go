package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dccpmedia/dccpmedia/internal/transfer"
)

// callFlags are the flags that send, recv and demo share.
type callFlags struct {
	latency, timeout time.Duration
	pcap             string
}

func (f *callFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.DurationVar(&f.latency, "latency", 500*time.Millisecond, "how late a frame may be and still count")
	flags.DurationVar(&f.timeout, "timeout", 10*time.Second, "give up calling, or on a silent peer, after this long")
	flags.StringVar(&f.pcap, "pcap", "", "write this end's packets to `FILE`, as native DCCP for Wireshark")
}

func (f *callFlags) check() error {
	if f.latency < time.Millisecond || f.timeout < time.Millisecond {
		return errors.New("--latency and --timeout must be at least 1ms")
	}
	return nil
}

// peer returns the settings that both ends of a call have.
func (f *callFlags) peer(c *console) *transfer.Peer {
	p := &transfer.Peer{Events: c.events()}
	p.Config.Timeout, p.Config.RTP.Latency = f.timeout, f.latency
	return p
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
}

func (f *peerFlags) register(cmd *cobra.Command, callFlag string) {
	f.callFlags.register(cmd)
	f.callFlag = callFlag
	cmd.Flags().StringVar(&f.listen, "listen", "", "wait for one peer at `[HOST]:PORT`, on TCP and UDP")
	cmd.Flags().StringVar(&f.call, callFlag, "", "call the peer at `HOST:PORT`, trying until --timeout")
	cmd.PreRunE = func(*cobra.Command, []string) error { return cmp.Or(f.check(), f.callFlags.check()) }
}

func (f *peerFlags) check() error {
	if (f.listen == "") == (f.call == "") {
		return fmt.Errorf("give either --listen [HOST]:PORT or --%s HOST:PORT", f.callFlag)
	}
	if f.listen != "" {
		return checkAddress("listen", f.listen, true)
	}
	address, _, _ := strings.Cut(f.call, "/")
	return checkAddress(f.callFlag, address, false)
}

func checkAddress(flag, address string, listening bool) error {
	host, port, err := net.SplitHostPort(address)
	n, portErr := strconv.ParseUint(port, 10, 16)
	if err != nil || portErr != nil || !listening && (host == "" || n == 0) {
		return fmt.Errorf("--%s %q is not HOST:PORT, as in 127.0.0.1:6000 or [::1]:6000", flag, address)
	}
	return nil
}

func (f *peerFlags) peer(c *console) *transfer.Peer {
	p := f.callFlags.peer(c)
	p.Listen, p.Call = f.listen, f.call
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
