package main

import (
	"bytes"
	"cmp"
	"context"
	_ "embed"
	"io"
	"net"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dccpmedia/dccpmedia/internal/transfer"
)

// demoClip is a test pattern with B-frames, and a tone.
//
//go:generate ffmpeg -y -v error -f lavfi -i testsrc2=size=320x180:rate=30:duration=3 -f lavfi -i sine=frequency=440:sample_rate=48000:duration=3 -c:v libx264 -threads 1 -crf 30 -g 30 -bf 2 -pix_fmt yuv420p -c:a aac -b:a 48k -fflags +bitexact demo.mp4
//go:embed demo.mp4
var demoClip []byte

func demoCommand(c *console) *cobra.Command {
	var flags callFlags
	var outPath string
	var force bool
	cmd := &cobra.Command{
		Use:     "demo [FILE]",
		Short:   "Run both ends on loopback, with a built-in clip or your own",
		Example: "  sendrecv demo\n  sendrecv demo in.mp4 --out copy.mp4",
		Args:    cobra.MaximumNArgs(1),
		PreRunE: func(*cobra.Command, []string) error { return flags.check() },
		RunE: action(func(ctx context.Context, args []string) error {
			in, err := demoInput(args)
			if err != nil {
				return err
			}
			defer in.Close()
			if outPath == "" {
				return demo(ctx, c, &flags, in, io.Discard)
			}
			out, err := transfer.Create(outPath, force)
			if err != nil {
				return err
			}
			return cmp.Or(demo(ctx, c, &flags, in, out.Writer()), out.Close())
		}),
	}
	flags.register(cmd)
	cmd.Flags().StringVar(&outPath, "out", "", "record what arrives to `FILE`")
	cmd.Flags().BoolVar(&force, "force", false, "overwrite the --out file if it exists")
	return cmd
}

func demoInput(args []string) (*transfer.Input, error) {
	if len(args) > 0 {
		return transfer.Open(args[0])
	}
	return transfer.NewInput("the built-in clip", bytes.NewReader(demoClip), int64(len(demoClip)))
}

func demo(ctx context.Context, c *console, flags *callFlags, in *transfer.Input, out io.Writer) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	sender, receiver := flags.peer(c), flags.peer(c)
	sent, received := c.watch(sender), observe(receiver)
	sender.Events.Negotiated = func(offer, answer []byte) {
		c.printSDP("Offer:", offer)
		c.printSDP("Answer:", answer)
		c.printf("Streaming %s to %s", in.Name, sender.Call)
	}

	listening, recorded := make(chan net.Addr, 1), make(chan error, 1)
	receiver.Listen, receiver.Events.Listening = "127.0.0.1:0", func(addr net.Addr) { listening <- addr }
	go func() { recorded <- transfer.Receive(ctx, out, receiver) }()
	select {
	case addr := <-listening:
		sender.Call = addr.String()
	case err := <-recorded:
		return err
	}

	sendErr := flags.withCapture(sender, func() error { return transfer.Send(ctx, in, sender) })
	if sendErr != nil {
		cancel()
	}
	recordErr := <-recorded
	sent.summarize(c.printf)
	received.summarize(c.printf)
	return cmp.Or(sendErr, recordErr)
}

func (c *console) printSDP(title string, body []byte) {
	c.printf("%s", title)
	for line := range strings.Lines(string(body)) {
		c.printf("  %s", strings.TrimSpace(line))
	}
}
