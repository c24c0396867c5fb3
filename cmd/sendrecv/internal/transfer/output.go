package transfer

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/plainrtp"
	"github.com/dccpmedia/dccpmedia/media"
)

// sdpFormat is the name of plain RTP among the output formats.
const sdpFormat = "sdp"

// DefaultRTPAddress is where plain RTP goes if nothing says otherwise.
var DefaultRTPAddress = netip.MustParseAddrPort("127.0.0.1:5004")

// Formats returns the names of the output formats.
func Formats() []string { return append(media.Formats(), sdpFormat) }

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
	if format == sdpFormat || isContainer(format) {
		return nil
	}
	if o.Format != "" {
		return fmt.Errorf("--format %q is not one of %s", o.Format, names)
	}
	if info, err := os.Stat(path); path == Pipe || err == nil && !info.Mode().IsRegular() {
		return nil
	}
	return fmt.Errorf("the name %s does not say what to write; give it an extension, or pass --format, out of %s",
		path, names)
}

func (o OutputOptions) format(path string) string {
	return strings.ToLower(cmp.Or(o.Format, strings.TrimPrefix(filepath.Ext(path), ".")))
}

// isContainer reports whether package media can write the format of that name.
func isContainer(format string) bool {
	_, err := media.NewWriter(io.Discard, &media.Config{Format: format})
	return format != "" && err == nil
}

// A frameSink is a container or plain RTP. A frame's Track is an index into all of the session's tracks.
type frameSink interface {
	Write(media.Frame) error
	Close() error
}

// Output is where a stream goes: a file, a pipe or plain RTP.
type Output struct {
	position
	name   string
	out    io.Writer
	file   *File  // unless it is standard output, or only read
	format string // of the container; empty to suit the tracks

	description *plainrtp.Description // from a file that exists
	rtpTo       netip.AddrPort        // or where one that is to be written will point
}

// Discard returns an output that keeps nothing.
func Discard() *Output {
	return &Output{name: "nowhere", out: io.Discard, format: "mkv"}
}

// Create claims an output whose options have passed their Check.
func Create(path string, o OutputOptions) (_ *Output, err error) {
	out := &Output{name: path}
	if isContainer(o.format(path)) {
		out.format = o.format(path)
	}
	if o.format(path) == sdpFormat {
		if !o.RTPTo.IsValid() && path != Pipe {
			if err := out.readDescription(); !errors.Is(err, fs.ErrNotExist) {
				return out, err
			}
		}
		out.rtpTo = cmp.Or(o.RTPTo, DefaultRTPAddress)
	}
	if path == Pipe {
		out.name = "standard output"
		out.out = struct{ io.Writer }{o.Stdout} // hides WriteAt, since the shell may have opened it to append
		return out, nil
	}
	out.file, err = Claim(path, o.Force)
	if err != nil {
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
	o.description, err = readDescription(file)
	if err != nil {
		return fmt.Errorf("cannot use %s: %w", o.name, err)
	}
	return nil
}

// start returns a sink, and the indexes of the tracks that it keeps.
func (o *Output) start(tracks []media.Track, warn func(string)) (frameSink, []int, error) {
	if o.rtpTo.IsValid() {
		if err := o.writeDescription(tracks); err != nil {
			return nil, nil, err
		}
	}
	if o.description != nil {
		return plainrtp.NewWriter(o.description, tracks, warn)
	}
	writer, err := media.NewWriter(o.out, &media.Config{Format: o.format, Warn: warn})
	if err != nil {
		return nil, nil, err
	}
	kept, err := writer.Start(tracks...)
	return writer, kept, err
}

func (o *Output) writeDescription(tracks []media.Track) error {
	body, err := plainrtp.Describe(tracks, o.rtpTo)
	if err != nil {
		return err
	}
	o.description, err = plainrtp.Parse(body)
	if err != nil {
		return err
	}
	_, err = o.out.Write(body)
	return err
}

// Close closes the output's file. If nothing was written, there is none.
func (o *Output) Close() error {
	if o.file == nil {
		return nil
	}
	return o.file.Close()
}
