package main

import (
	"bytes"
	"cmp"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/report"
	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/transfer"
	"github.com/dccpmedia/dccpmedia/internal/redact"
)

// demoClip is a test pattern with B-frames, and a tone.
//
//go:generate ffmpeg -y -v error -f lavfi -i testsrc2=size=320x180:rate=30:duration=3 -f lavfi -i sine=frequency=440:sample_rate=48000:duration=3 -c:v libx264 -threads 1 -crf 30 -g 30 -bf 2 -pix_fmt yuv420p -c:a aac -b:a 48k -fflags +bitexact demo.mp4
//go:embed demo.mp4
var demoClip []byte

func demoCommand(c *console) *cobra.Command {
	var flags callFlags
	var input inputFlags
	var outPath string
	var records monitorFlags
	cmd := &cobra.Command{
		Use:     "demo [FILE]",
		Short:   "Run both ends on loopback, with a built-in clip or your own",
		Example: "  sendrecv demo\n  sendrecv demo in.mp4 --out copy.mp4",
		Args:    cobra.MaximumNArgs(1),
		PreRunE: func(*cobra.Command, []string) error {
			if outPath == transfer.Pipe {
				return errors.New("--out needs the name of a file, since the demo prints to standard output")
			}
			if err := input.check(flags.config.RTP.Lossless); err != nil {
				return err
			}
			if outPath == "" {
				return flags.check()
			}
			return cmp.Or(flags.check(), transfer.OutputOptions{}.Check(outPath))
		},
		RunE: action(func(ctx context.Context, args []string) error {
			in, err := demoInput(ctx, args, input.options(c, &flags))
			if err != nil {
				return err
			}
			defer in.Close()
			m, err := records.monitor(c, in.Name, outPath)
			if err != nil {
				return err
			}
			out := transfer.Discard()
			if outPath != "" {
				if sameFile(in.Name, outPath) {
					return errInUse(outPath)
				}
				out, err = transfer.Create(outPath, transfer.OutputOptions{Force: records.force})
				if err != nil {
					return err
				}
			}
			return cmp.Or(demo(ctx, m, &flags, in, out), out.Close())
		}),
	}
	flags.register(cmd)
	input.register(cmd)
	records.register(cmd)
	cmd.Flags().BoolVar(&flags.config.RTP.Lossless, "lossless", false, losslessUsage)
	cmd.Flags().StringVar(&outPath, "out", "", "record what arrives to `FILE`")
	return cmd
}

func demoInput(ctx context.Context, args []string, o transfer.InputOptions) (*transfer.Input, error) {
	if len(args) > 0 {
		return transfer.Open(ctx, args[0], o)
	}
	return transfer.NewInput("the built-in clip", bytes.NewReader(demoClip), int64(len(demoClip)), o)
}

// demo runs both ends. The monitor sent follows the sender, and has the status line and the records.
func demo(ctx context.Context, sent *monitor, flags *callFlags, in *transfer.Input, out *transfer.Output) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	c := sent.console
	sender, receiver := flags.peer(c), flags.peer(c)
	receiver.Config.RTP.Lossless = false // the sender decides
	receiver.Config.AllowLossless = true
	sender.Events.Negotiated = func(offer, answer []byte) {
		c.printSDP("Offer:", offer)
		c.printSDP("Answer:", answer)
		c.printf("Streaming %s to %s", in.Name, sender.Call)
	}
	var summary []string // the receiver's, which comes last
	received := &monitor{summary: func(format string, args ...any) {
		summary = append(summary, fmt.Sprintf(format, args...))
	}}
	sent.summary = c.printf

	listening := make(chan net.Addr, 1)
	recorded := make(chan error, 1)
	receiver.Listen = "127.0.0.1:0"
	receiver.Events.Listening = func(addr net.Addr) { listening <- addr }
	go func() {
		receive := func() error { return transfer.Receive(ctx, out, receiver) }
		recorded <- received.watch(subject{report.Receive, "", out.Position}, receiver, receive)
	}()
	select {
	case addr := <-listening:
		sender.Call = addr.String()
	case err := <-recorded:
		return err
	}

	sendErr := send(ctx, sent, flags, in, sender)
	if sendErr != nil {
		cancel()
	}
	recordErr := <-recorded
	for _, line := range summary {
		c.printf("%s", line)
	}
	if errors.Is(sendErr, transfer.ErrReceiverLeft) { // the receiver's error is then the cause
		return cmp.Or(recordErr, sendErr)
	}
	return cmp.Or(sendErr, recordErr)
}

func (c *console) printSDP(title string, body []byte) {
	c.printf("%s", title)
	for line := range strings.Lines(string(body)) {
		c.printf("  %s", redact.SDPLine(strings.TrimSpace(line)))
	}
}
