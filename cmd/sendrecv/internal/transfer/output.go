package transfer

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/dccpmedia/dccpmedia/media"
)

// Formats returns the names of the output formats.
func Formats() []string {
	names := media.Formats()
	for _, kind := range outputKinds {
		if kind.format != "" {
			names = append(names, kind.format)
		}
	}
	return names
}

// OutputOptions say how to write an output.
type OutputOptions struct {
	Format  string // by default, the path's extension
	Force   bool
	Playout Playout
	// Numbered lets a recording go on in further files, and pass over names that are taken. Segment, unless it
	// is zero, does too, and begins a file that often. Began, if set, is told the path of each.
	Numbered bool
	Segment  time.Duration
	Began    func(path string)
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
	if err := o.checkSegment(path); err != nil {
		return err
	}
	if outputKindOf(path, o) != nil || isContainer(format) {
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

// A frameSink takes the frames of an output. A frame's Track is an index into all of the session's tracks.
type frameSink interface {
	Write(media.Frame) error
	Close() error
}

// Output is where a stream goes: a file, a pipe or one of outputKinds.
type Output struct {
	position
	name    string
	start   sinkStarter
	playout Playout
	socket  io.Closer // nil unless the output has one
	file    *File     // nil unless the output writes one file

	isSeries bool          // start begins another file each time
	segment  time.Duration // how long each is to be; zero for as long as possible
}

// Discard returns an output that keeps nothing.
func Discard() *Output {
	return &Output{name: "nowhere", start: containerStarter(io.Discard, "")}
}

// Create claims an output whose options have passed their Check.
func Create(path string, o OutputOptions) (*Output, error) {
	create := createContainer
	if kind := outputKindOf(path, o); kind != nil {
		create = kind.create
	} else if (o.Numbered || o.Segment > 0) && isPlainFile(path) {
		create = createSeries
	}
	out := &Output{name: path, playout: o.Playout}
	start, err := create(out, path, o)
	if err != nil {
		return nil, err
	}
	out.start = start
	return out, nil
}

// claim returns a writer to the file at path, or to standard output.
func (o *Output) claim(path string, options OutputOptions) (io.Writer, error) {
	if path == Pipe {
		o.name = "standard output"
		return struct{ io.Writer }{options.Stdout}, nil // hides WriteAt, since the shell may have opened it to append
	}
	file, err := Claim(path, options.Force)
	if err != nil {
		return nil, err
	}
	o.file = file
	return file.writer(), nil
}

func createContainer(out *Output, path string, o OutputOptions) (sinkStarter, error) {
	w, err := out.claim(path, o)
	if err != nil {
		return nil, err
	}
	format := o.format(path)
	if !isContainer(format) { // a pipe or a device, whose name says nothing
		format = ""
	}
	return containerStarter(w, format), nil
}

// containerStarter writes a container to w. If format is empty, it picks one that suits the tracks.
func containerStarter(w io.Writer, format string) sinkStarter {
	return func(tracks []media.Track, warn func(string)) (frameSink, []int, error) {
		cfg := &media.Config{Format: format, Warn: warn}
		if _, isFile := w.(io.WriterAt); !isFile {
			cfg.FragmentTime = time.Microsecond // a player may be waiting for each frame
		}
		writer, err := media.NewWriter(w, cfg)
		if err != nil {
			return nil, nil, err
		}
		kept, err := writer.Start(tracks...)
		return writer, kept, err
	}
}

// Close closes the output's file. If nothing was written, there is none.
func (o *Output) Close() error {
	if socket := o.socket; socket != nil {
		o.socket = nil
		return socket.Close()
	}
	if o.file == nil {
		return nil
	}
	return o.file.Close()
}
