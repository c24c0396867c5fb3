package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/dccpmedia/dccpmedia/internal/transfer"
)

func sendCommand(c *console) *cobra.Command {
	var flags peerFlags
	cmd := &cobra.Command{
		Use:   "send INPUT (--to HOST:PORT | --listen [HOST]:PORT)",
		Short: "Stream an MP4 file with H.264 and AAC in real time",
		Example: `  sendrecv send in.mp4 --to 127.0.0.1:6000
  sendrecv send in.mp4 --listen :6000`,
		Args: oneArgument("input file"),
		RunE: action(func(ctx context.Context, args []string) error {
			in, err := transfer.Open(args[0])
			if err != nil {
				return err
			}
			defer in.Close()
			peer := flags.peer(c)
			progress := c.watch(peer)
			defer progress.summarize(c.logf)
			return flags.withCapture(peer, func() error { return transfer.Send(ctx, in, peer) })
		}),
	}
	flags.register(cmd, "to")
	return cmd
}
