package main

import (
	"errors"
	"math"

	"github.com/spf13/cobra"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/transfer"
	"github.com/dccpmedia/dccpmedia/media"
)

const losslessUsage = "send as fast as the path allows, with no deadlines; " +
	"succeed only when the receiver has everything"

// inputFlags are the flags of send and demo that say how to read the input.
type inputFlags struct{ transfer.InputOptions }

func (f *inputFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&f.Loop, "loop", false, "start the file again at its end, until interrupted")
	flags.StringArrayVar(&f.Renditions, "rendition", nil,
		"another encoding of the video, in `FILE`, to change to as the path allows; may be repeated")
	flags.Float64Var(&f.FrameRate, "fps", 0,
		"the frame `RATE` of bare H.264 or H.265 (default: the stream's own, or 25)")
	flags.BoolVar(&f.Passthrough, "passthrough", false, "carry MPEG-TS untouched: every program, in any codec")

	const usage = "`MODE` is live, to send frames as they arrive, or paced, to send them at their timestamps " +
		"(default: by how the input behaves)"
	timings := map[string]media.Timing{"live": media.TimingLive, "paced": media.TimingPaced}
	flags.Func("input", usage, func(value string) error {
		timing, ok := timings[value]
		if !ok {
			return errors.New("it is neither live nor paced")
		}
		f.Timing = timing
		return nil
	})
}

// check finds the mistakes in the flags.
func (f *inputFlags) check(lossless bool) error {
	switch rate := f.FrameRate; {
	case len(f.Renditions) > 0 && lossless:
		return errors.New("--lossless sends INPUT as it is, and cannot go with --rendition")
	case len(f.Renditions) > 0 && f.Passthrough:
		return errors.New("--passthrough sends INPUT as it is, and cannot go with --rendition")
	case rate != 0 && (rate < 0.01 || rate > 1000 || math.IsNaN(rate)):
		return errors.New("--fps must be from 0.01 to 1000")
	default:
		return nil
	}
}

// options completes the flags with what the command knows.
func (f *inputFlags) options(c *console, call *callFlags) transfer.InputOptions {
	o := f.InputOptions
	o.Silence = call.timeout
	o.Waiting = func(text string) { c.logf("%s", text) }
	o.Warning = c.events().Warning
	return o
}
