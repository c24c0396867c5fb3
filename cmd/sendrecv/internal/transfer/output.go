package transfer

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/netip"
	"os"
	"strings"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/plainrtp"
	"github.com/dccpmedia/dccpmedia/internal/media"
	"github.com/dccpmedia/dccpmedia/internal/media/container"
)

// sdpFormat is the name of plain RTP among the output formats.
const sdpFormat = "sdp"

// DefaultRTPAddress is where plain RTP goes if nothing says otherwise.
var DefaultRTPAddress = netip.MustParseAddrPort("127.0.0.1:5004")

// Formats returns the names of the output formats.
func Formats() []string { return append(container.Names(), sdpFormat) }

// OutputOptions say how to write an output.
type OutputOptions struct {
	Format string // by default, the path's extension
	Force  bool
	// RTPTo has an SDP file written for this address, rather than read.
	RTPTo  netip.AddrPort
	Stdout io.Writer
}

// Check finds the mistakes that need no look at the path's content.
func (o OutputOptions) Check(path string) error {
	names, format := strings.Join(Formats(), ", "), o.format(path)
	if format != sdpFormat && o.RTPTo.IsValid() {
		return errors.New("--rtp-to needs an .sdp file as the output")
	}
	if format == sdpFormat || container.Named(format) != nil {
		return nil
	}
	if o.Format != "" {
		return fmt.Errorf("--format %q is not one of %s", o.Format, names)
	}
	if info, err := os.Stat(path); path == Pipe || err == nil && !info.Mode().IsRegular() {
		return nil
	}
	return fmt.Errorf("the name %s does not say what to write; give it an extension, or pass --format, out of %s", path, names)
}

func (o OutputOptions) format(path string) string {
	return cmp.Or(strings.ToLower(o.Format), container.Extension(path))
}

// Output is where a stream goes: a file, a pipe or plain RTP.
type Output struct {
	position
	name   string
	out    io.Writer
	file   *File             // unless it is standard output, or only read
	format *container.Format // nil to suit the tracks

	description *plainrtp.Description // from a file that exists
	rtpTo       netip.AddrPort        // or where one that is to be written will point
}

// Discard returns an output that keeps nothing.
func Discard() *Output {
	return &Output{name: "nowhere", out: io.Discard, format: container.Named("mkv")}
}

// Create claims an output whose options have passed their Check.
func Create(path string, o OutputOptions) (_ *Output, err error) {
	out := &Output{name: path, format: container.Named(o.format(path))}
	if o.format(path) == sdpFormat {
		if !o.RTPTo.IsValid() && path != Pipe {
			if err := out.readDescription(); !errors.Is(err, fs.ErrNotExist) {
				return out, err
			}
		}
		out.rtpTo = cmp.Or(o.RTPTo, DefaultRTPAddress)
	}
	if path == Pipe {
		out.name, out.out = "standard output", struct{ io.Writer }{o.Stdout}
		return out, nil
	}
	if out.file, err = Claim(path, o.Force); err != nil {
		return nil, err
	}
	out.out = out.file.writer()
	return out, nil
}

func (o *Output) readDescription() error {
	file, err := os.Open(o.name)
	if err != nil {
		return err
	}
	defer file.Close()
	if o.description, err = readDescription(file); err != nil {
		return fmt.Errorf("cannot use %s: %w", o.name, err)
	}
	return nil
}

// start returns a writer, and the indexes of the tracks that it takes.
func (o *Output) start(tracks []media.Track, warn func(string)) (media.Writer, []int, error) {
	if o.rtpTo.IsValid() {
		body, err := plainrtp.Describe(tracks, o.rtpTo)
		if err == nil {
			o.description, err = plainrtp.Parse(body)
		}
		if err == nil {
			_, err = o.out.Write(body)
		}
		if err != nil {
			return nil, nil, err
		}
	}
	if o.description != nil {
		return plainrtp.NewWriter(o.description, tracks, warn)
	}
	format := cmp.Or(o.format, container.ForPipe(tracks))
	chosen, err := format.Choose(tracks, warn)
	var kept []media.Track
	for _, i := range chosen {
		kept = append(kept, tracks[i])
	}
	return format.NewRecorder(o.out, kept, warn), chosen, err
}

// Close closes the output's file. If nothing was written, there is none.
func (o *Output) Close() error {
	if o.file == nil {
		return nil
	}
	return o.file.Close()
}
