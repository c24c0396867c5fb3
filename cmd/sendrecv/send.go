package main

import (
	"context"
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/report"
	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/transfer"
)

func sendCommand(c *console) *cobra.Command {
	var flags peerFlags
	var records monitorFlags
	var input inputFlags
	cmd := &cobra.Command{
		Use:   "send INPUT (--to HOST:PORT | --listen [HOST]:PORT)",
		Short: "Stream a file, a pipe, UDP or plain RTP in real time",
		Long: `Stream a file, a pipe, UDP or plain RTP in real time.

INPUT is a file, - for standard input, udp://HOST:PORT for MPEG-TS in datagrams,
or an SDP file that says where plain RTP arrives.
The content tells the container: MP4, MOV, Matroska, WebM, MPEG-TS, FLV, IVF,
Ogg, WAV, or a bare stream. The codecs are H.264, H.265, VP8, VP9, AV1, AAC,
Opus, MP3, MP2, AC-3, E-AC-3, PCM and G.711.
Other tracks are left out with a warning; --passthrough keeps all of an MPEG-TS.`,
		Example: `  sendrecv send in.mp4 --to 127.0.0.1:6000
  sendrecv send in.mkv --loop --listen :6000 --report sent.html
  sendrecv send 2M.mp4 --rendition 1M.mp4 --rendition 500k.mp4 --to 127.0.0.1:6000
  sendrecv send udp://:5000 --passthrough --ccid live --to 127.0.0.1:6000
  ffmpeg -re -i in.avi -c:v libx264 -c:a aac -f mpegts - | sendrecv send - --to 127.0.0.1:6000

  ffmpeg -re -i in.mp4 -an -c copy -f rtp -sdp_file in.sdp rtp://127.0.0.1:5004 &
  sleep 1; sendrecv send in.sdp --to 127.0.0.1:6000`,
		Args: cobra.MatchAll(oneArgument("input file"), func(_ *cobra.Command, args []string) error {
			if args[0] == transfer.Pipe && terminalWidth(os.Stdin) > 0 {
				return errors.New("standard input is a terminal; pipe media into it, or name a file")
			}
			return input.check(flags.config.RTP.Lossless)
		}),
		RunE: action(func(ctx context.Context, args []string) error {
			m, err := records.monitor(c, args[0])
			if err != nil {
				return err
			}
			options := input.options(c, &flags.callFlags)
			if flags.reconnect {
				options.Silence = 0 // the encoder may come back, as the peer may
			}
			peer := flags.peer(c)
			ctx, stop := peer.CallAhead(ctx)
			defer stop()
			in, err := transfer.Open(ctx, args[0], options)
			if err != nil {
				return err
			}
			defer in.Close()
			return send(ctx, m, &flags.callFlags, in, peer)
		}),
	}
	flags.register(cmd, "to")
	records.register(cmd)
	input.register(cmd)
	return cmd
}

func send(ctx context.Context, m *monitor, flags *callFlags, in *transfer.Input, peer *transfer.Peer) error {
	if in.Awaits != "" {
		m.console.logf("waiting for %s", in.Awaits)
	}
	m.inputDrops = in.Drops
	return m.watch(subject{report.Send, in.Name, in.Position}, peer, func() error {
		return withCapture(flags.pcap, &peer.Config.Transport, func() error { return transfer.Send(ctx, in, peer) })
	})
}
