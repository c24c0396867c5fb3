package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/report"
	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/transfer"
	"github.com/dccpmedia/dccpmedia/internal/netio"
)

func recvCommand(c *console) *cobra.Command {
	var flags peerFlags
	var records monitorFlags
	options := transfer.OutputOptions{Stdout: c.out}
	cmd := &cobra.Command{
		Use:   "recv OUTPUT (--listen [HOST]:PORT | --from HOST:PORT | --sdp FILE)",
		Short: "Receive a stream into a file, a pipe, UDP or plain RTP",
		Long: `Receive a stream into a file, a pipe, UDP or plain RTP.

OUTPUT is a file, whose extension picks the container; or - for standard output,
which gets MPEG-TS, or Matroska for VP8, VP9 and AV1; or an .sdp file. If that
exists, it says where to send plain RTP. If not, it is written when the call starts.
udp://HOST:PORT gets MPEG-TS in datagrams.

A recording stays playable however the call ends.`,
		Example: `  sendrecv recv out.mp4 --listen :6000
  sendrecv recv out.mkv --from 127.0.0.1:6000 --stats stats.jsonl
  sendrecv recv - --listen :6000 | ffplay -
  sendrecv recv udp://127.0.0.1:5000 --listen :6000
  sendrecv recv out.mkv --native --sdp vlc.sdp --security none

  sendrecv recv out.sdp --rtp-to 127.0.0.1:5008 --listen :6000 &
  ffplay -protocol_whitelist file,udp,rtp out.sdp   # once the call has started`,
		Args: cobra.MatchAll(oneArgument("output file"), func(_ *cobra.Command, args []string) error {
			if args[0] == transfer.Pipe && options.Format != "sdp" && terminalWidth(c.out) > 0 {
				return errors.New("standard output is a terminal; pipe it into a player, or name a file")
			}
			return nil
		}),
		RunE: action(func(ctx context.Context, args []string) error {
			m, err := records.monitor(c, args[0])
			if err != nil {
				return err
			}
			options.Force = records.force
			options.Numbered = flags.reconnect
			options.Began = func(path string) { c.event("recording to %s", path) }
			out, err := transfer.Create(args[0], options)
			if err != nil {
				return err
			}
			peer := flags.peer(c)
			m.isSteady = out.Steady()
			return m.watch(subject{report.Receive, args[0], out.Position}, peer, func() error {
				receive := func() error { return transfer.Receive(ctx, out, peer) }
				err := withCapture(flags.pcap, &peer.Config.Transport, receive)
				return cmp.Or(err, out.Close())
			})
		}),
	}
	flags.register(cmd, "from")
	records.register(cmd)
	checkPeer := cmd.PreRunE
	cmd.PreRunE = func(cmd *cobra.Command, args []string) error {
		return cmp.Or(checkPeer(cmd, args), options.Check(args[0]))
	}

	cmd.Flags().DurationVar(&options.Segment, "segment", 0,
		"begin a new file at the first keyframe after this long; OUTPUT may be a pattern, as in cam-%F-%H%M%S.mp4")
	formats := transfer.Formats()
	cmd.Flags().StringVar(&options.Format, "format", "",
		"write this `NAME`, whatever the extension: "+strings.Join(formats, ", "))
	_ = cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions(formats, cobra.ShellCompDirectiveNoFileComp))
	registerPlayout(cmd, &options.Playout)
	usage := fmt.Sprintf("write the .sdp file for plain RTP to `HOST:PORT`, two ports a track (default %v)",
		transfer.DefaultRTPAddress)
	cmd.Flags().Func("rtp-to", usage, func(value string) error {
		address, err := net.ResolveUDPAddr("udp", value)
		if err != nil || address.IP == nil || address.Port == 0 {
			return errors.New("it is not HOST:PORT, as in 127.0.0.1:5004")
		}
		options.RTPTo = netio.AddrPort(address)
		return nil
	})
	return cmd
}

// registerPlayout adds --playout.
func registerPlayout(cmd *cobra.Command, playout *transfer.Playout) {
	const usage = "`MODE` is steady, to write each frame at its deadline, or now, to write it as soon as it is whole " +
		"(default: steady for udp://, otherwise now)"
	playouts := map[string]transfer.Playout{"steady": transfer.PlayoutSteady, "now": transfer.PlayoutNow}
	cmd.Flags().Func("playout", usage, func(value string) error {
		named, ok := playouts[value]
		if !ok {
			return errors.New("it is neither steady nor now")
		}
		*playout = named
		return nil
	})
}
