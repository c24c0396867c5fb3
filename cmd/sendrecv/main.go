// Command sendrecv streams video over DCCP-UDP.
//
// This package has the flags and the printing, and the packages in internal/ do the work.
// main.go runs a subcommand and picks the exit status. Each subcommand has a file of its name:
// send.go, recv.go, demo.go, gateway.go, link.go, perf.go and sdp.go, the last with sdp_report.go.
//
// call_flags.go has the settings of a call, and peer_flags.go says where the other end is.
// monitor.go follows a running call, and keeps the records that monitor_flags.go asks for.
// connections.go logs and adds up the sessions of --reconnect, and metrics.go serves --metrics.
// All messages go through console.go, and secrets.go keeps secrets out of usage errors.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/udpts"
)

// The exit statuses.
const (
	exitFailure = 1
	exitUsage   = 2
)

func main() {
	endings := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		endings = append(endings, syscall.SIGHUP)
	}
	ctx, stop := signal.NotifyContext(context.Background(), endings...)
	context.AfterFunc(ctx, func() {
		signal.Ignore(syscall.SIGHUP) // a terminal that closes can send several
		// A second signal ends the program at once, but not one that comes with the
		// first: timeout(1) signals both its child and the child's group.
		time.AfterFunc(200*time.Millisecond, stop)
	})
	signal.Ignore(syscall.SIGPIPE) // a closed pipe is an error to report, after telling the peer
	// A feed on udp:// comes in small steps. Waking a second thread for each costs more than it saves.
	if slices.ContainsFunc(os.Args[1:], udpts.IsURL) && os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(1)
	}
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

// failure marks an error of a command that was called properly.
type failure struct{ error }

// action adapts the work of a command to cobra.
func action(work func(ctx context.Context, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		switch err := work(cmd.Context(), args); {
		case err == nil:
			return nil
		case cmd.Context().Err() != nil && errors.Is(err, context.Cause(cmd.Context())):
			return failure{errors.New("interrupted before the stream began")}
		default:
			return failure{err}
		}
	}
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

// run is the whole program, and returns its exit status.
func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	console := &console{out: stdout, log: stderr}
	root := &cobra.Command{
		Use:           "sendrecv",
		Short:         "Stream video over DCCP-UDP, with congestion control and encryption",
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
		Example: `  sendrecv demo
  sendrecv recv out.mp4 --listen :6000
  sendrecv send in.mp4 --to 127.0.0.1:6000
  source <(sendrecv completion bash)`,
		DisableSuggestions: true,
	}
	root.AddCommand(
		demoCommand(console),
		sendCommand(console),
		recvCommand(console),
		perfCommand(console),
		sdpCommand(console),
		gatewayCommand(console),
	)
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	root.SetFlagErrorFunc(flagError)

	cmd, err := checkForStraySecrets(root, args)
	if err == nil {
		cmd, err = root.ExecuteContextC(ctx)
	}
	if _, failed := errors.AsType[failure](err); failed {
		console.logf("sendrecv: %v", err)
		return exitFailure
	} else if err != nil {
		console.logf("sendrecv: %v; see '%s --help'", err, cmd.CommandPath())
		return exitUsage
	}
	return 0
}

// release is set by scripts/release.
var release string

// version names the release, or else the module's version. Without a tag, the Go tool makes
// that from the commit.
func version() string {
	name := "(devel)"
	if info, ok := debug.ReadBuildInfo(); ok {
		name = cmp.Or(info.Main.Version, name)
	}
	return fmt.Sprintf("%s, %s %s/%s", cmp.Or(release, name), runtime.Version(), runtime.GOOS, runtime.GOARCH)
}
