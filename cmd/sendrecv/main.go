// Command sendrecv streams video files over DCCP-UDP.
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
	"syscall"
	"time"

	"github.com/spf13/cobra"
)

// The exit statuses.
const (
	exitFailure = 1
	exitUsage   = 2
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends the program at once, but not one that comes with the
	// first: timeout(1) signals both its child and the child's group.
	context.AfterFunc(ctx, func() { time.AfterFunc(200*time.Millisecond, stop) })
	signal.Ignore(syscall.SIGPIPE) // a closed pipe is an error to report, after telling the peer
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
	root.AddCommand(demoCommand(console), sendCommand(console), recvCommand(console), perfCommand(console), sdpCommand(console), gatewayCommand(console))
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

// version is otherwise the module's, which the Go tool makes from the commit if there is no tag.
func version() string {
	name := "(devel)"
	if info, ok := debug.ReadBuildInfo(); ok {
		name = cmp.Or(info.Main.Version, name)
	}
	return fmt.Sprintf("%s, %s %s/%s", cmp.Or(release, name), runtime.Version(), runtime.GOOS, runtime.GOARCH)
}
