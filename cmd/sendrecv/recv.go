package main

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/dccpmedia/dccpmedia/internal/transfer"
)

func recvCommand(c *console) *cobra.Command {
	var flags peerFlags
	var force bool
	cmd := &cobra.Command{
		Use:   "recv OUTPUT (--listen [HOST]:PORT | --from HOST:PORT)",
		Short: "Record a stream to an MP4 file",
		Example: `  sendrecv recv out.mp4 --listen :6000
  sendrecv recv out.mp4 --from 127.0.0.1:6000`,
		Args: oneArgument("output file"),
		RunE: action(func(ctx context.Context, args []string) error {
			out, err := transfer.Create(args[0], force)
			if err != nil {
				return err
			}
			peer := flags.peer(c)
			progress := c.watch(peer)
			defer progress.summarize(c.logf)
			return cmp.Or(flags.withCapture(peer, func() error { return transfer.Receive(ctx, out.Writer(), peer) }), out.Close())
		}),
	}
	flags.register(cmd, "from")
	cmd.Flags().BoolVar(&force, "force", false, "overwrite OUTPUT if it exists")
	return cmd
}
