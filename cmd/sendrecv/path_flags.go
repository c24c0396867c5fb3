package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/uplink"
	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/redact"
	"github.com/dccpmedia/dccpmedia/transport"
)

const bindUsage = "another IP `ADDRESS` or interface of this host, for a further path (repeatable); " +
	"with --bond, :backup after it keeps it for when the others fall short"

// pathFlags are --bond and --bind.
type pathFlags struct {
	binds []string
	plan  uplink.Plan
	// socket is the one --bind that is a "[host]:port".
	socket string
}

func (f *pathFlags) register(cmd *cobra.Command, bindUsage string) {
	cmd.Flags().StringArrayVar(&f.binds, "bind", nil, bindUsage)
	cmd.Flags().BoolVar(&f.plan.Bond, "bond", false,
		"caller: use all uplinks that reach the peer at once, or those that --bind names (experimental)")
}

// check sorts the binds. listen and ccid are those flags' values.
func (f *pathFlags) check(listen, ccid string) error {
	for _, bind := range f.binds {
		if err := f.takeBind(bind, listen); err != nil {
			return err
		}
	}
	if f.plan.IsEmpty() {
		return nil
	}
	socket := cmp.Or(listen, f.socket)
	host, _, _ := net.SplitHostPort(socket)
	isThin := ccid == transport.CCID3Thin.String()
	switch {
	case f.plan.Bond && listen != "":
		return errors.New("--bond is for the end that calls; a listener bonds when its caller does")
	case f.plan.Bond && runtime.GOOS != "linux":
		return errors.New("--bond needs Linux at this end")
	case f.plan.Bond && isThin:
		return errors.New("--ccid 3-thin has only one path; for --bond, give --ccid live, 3 or 2")
	case host != "" && !net.ParseIP(host).IsUnspecified():
		return fmt.Errorf("a further path needs a socket on all addresses: leave the host out of %s", socket)
	case isThin:
		return errors.New("--ccid 3-thin has no standby paths")
	}
	return nil
}

func (f *pathFlags) takeBind(bind, listen string) error {
	name, isBackup := strings.CutSuffix(bind, ":backup")
	addr, err := netip.ParseAddr(strings.Trim(name, "[]"))
	switch {
	case isBackup && !f.plan.Bond:
		return fmt.Errorf("--bind %q needs --bond; without that, every further path only stands by",
			redact.Address(bind))
	case err == nil && !netio.Unicast(addr):
		return fmt.Errorf("--bind %s is not a unicast address", bind)
	case err == nil:
		f.plan.Choices = append(f.plan.Choices, uplink.Choice{Addr: addr.Unmap(), Backup: isBackup})
	case !strings.Contains(name, ":"):
		f.plan.Choices = append(f.plan.Choices, uplink.Choice{Interface: name, Backup: isBackup})
		return checkInterface(name)
	case checkAddress("bind", bind, true) != nil:
		return fmt.Errorf("--bind %q is neither an IP address nor [HOST]:PORT, nor INTERFACE[:backup]",
			redact.Address(bind))
	case listen != "":
		return errors.New("--listen already says where to bind; " +
			"for a standby path, give --bind an IP address without a port")
	case f.socket != "":
		return errors.New("all paths share one UDP port: give one --bind with a port, and the others without")
	default:
		f.socket = bind
	}
	return nil
}

func checkInterface(name string) error {
	interfaces, err := net.Interfaces()
	if err != nil {
		return fmt.Errorf("--bind: %w", err)
	}
	var names []string
	for _, ifi := range interfaces {
		names = append(names, ifi.Name)
	}
	if !slices.Contains(names, name) {
		return fmt.Errorf("--bind %q is neither an IP address nor [HOST]:PORT, and this host has no such interface; "+
			"it has %s", redact.Address(name), strings.Join(names, ", "))
	}
	return nil
}
