package main

import (
	"context"
	"errors"
	"math"
	"os"

	"github.com/spf13/cobra"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/report"
	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/transfer"
	"github.com/dccpmedia/dccpmedia/media"
)

func sendCommand(c *console) *cobra.Command {
	var flags peerFlags
	var records monitorFlags
	var options transfer.InputOptions
	cmd := &cobra.Command{
		Use:   "send INPUT (--to HOST:PORT | --listen [HOST]:PORT)",
		Short: "Stream a file, a pipe or plain RTP in real time",
		Long: `Stream a file, a pipe or plain RTP in real time.

INPUT is a file, - for standard input, or an SDP file that says where plain RTP
arrives. Its content tells which: MP4, MOV, Matroska, WebM, MPEG-TS, IVF, Ogg,
or bare H.264 or H.265. The codecs are H.264, H.265, VP8, VP9, AV1, AAC and Opus.
Other tracks are left out with a warning.`,
		Example: `  sendrecv send in.mp4 --to 127.0.0.1:6000
  sendrecv send in.mkv --loop --listen :6000 --report sent.html
  sendrecv send 2M.mp4 --rendition 1M.mp4 --rendition 500k.mp4 --to 127.0.0.1:6000
  ffmpeg -re -i in.avi -c:v libx264 -c:a aac -f mpegts - | sendrecv send - --to 127.0.0.1:6000

  ffmpeg -re -i in.mp4 -an -c copy -f rtp -sdp_file in.sdp rtp://127.0.0.1:5004 &
  sleep 1; sendrecv send in.sdp --to 127.0.0.1:6000`,
		Args: cobra.MatchAll(oneArgument("input file"), func(_ *cobra.Command, args []string) error {
			if args[0] == transfer.Pipe && terminalWidth(os.Stdin) > 0 {
				return errors.New("standard input is a terminal; pipe media into it, or name a file")
			}
			if len(options.Renditions) > 0 && flags.config.RTP.Lossless {
				return errors.New("--lossless sends INPUT as it is, and cannot go with --rendition")
			}
			if rate := options.FrameRate; rate != 0 && (rate < 0.01 || rate > 1000 || math.IsNaN(rate)) {
				return errors.New("--fps must be from 0.01 to 1000")
			}
			return nil
		}),
		RunE: action(func(ctx context.Context, args []string) error {
			m, err := records.monitor(c, args[0])
			if err != nil {
				return err
			}
			options.Silence = flags.timeout
			in, err := transfer.Open(ctx, args[0], options)
			if err != nil {
				return err
			}
			defer in.Close()
			return send(ctx, m, &flags.callFlags, in, flags.peer(c))
		}),
	}
	flags.register(cmd, "to")
	records.register(cmd)
	cmd.Flags().BoolVar(&options.Loop, "loop", false, "start the file again at its end, until interrupted")
	cmd.Flags().StringArrayVar(&options.Renditions, "rendition", nil,
		"another encoding of the video, in `FILE`, to change to as the path allows; may be repeated")
	registerInput(cmd, &options.Timing)
	cmd.Flags().Float64Var(&options.FrameRate, "fps", 0,
		"the frame `RATE` of bare H.264 or H.265 (default: the stream's own, or 25)")
	return cmd
}

// registerInput adds --input.
func registerInput(cmd *cobra.Command, timing *media.Timing) {
	const usage = "`MODE` is live, to send frames as they arrive, or paced, to send them at their timestamps " +
		"(default: by how the input behaves)"
	timings := map[string]media.Timing{"live": media.TimingLive, "paced": media.TimingPaced}
	cmd.Flags().Func("input", usage, func(value string) error {
		named, ok := timings[value]
		if !ok {
			return errors.New("it is neither live nor paced")
		}
		*timing = named
		return nil
	})
}

func send(ctx context.Context, m *monitor, flags *callFlags, in *transfer.Input, peer *transfer.Peer) error {
	if in.Awaits != "" {
		m.console.logf("waiting for %s", in.Awaits)
	}
	return m.watch(subject{report.Send, in.Name, in.Position}, peer, func() error {
		return withCapture(flags.pcap, &peer.Config.Transport, func() error { return transfer.Send(ctx, in, peer) })
	})
}
