package transfer

import (
	"io"

	"github.com/dccpmedia/dccpmedia/media"
)

// The kinds of input and output besides a container in a file or a pipe. Each has a file of its
// own, which adds it here from an init function; kind_rtp.go is one to follow. No two kinds may
// recognize the same argument, so their order does not matter.
var (
	inputKinds  []inputKind
	outputKinds []outputKind
)

// An inputKind is a live source of frames.
type inputKind struct {
	// recognize reports whether an argument is of this kind, by its name or by the first bytes of
	// its file. head is empty if no such file can be read, as for a URL.
	recognize func(path string, head []byte) bool
	// open starts to take frames. content is the whole file, or nil if there is none.
	open func(path string, content io.Reader, o InputOptions, warn func(string)) (liveSource, error)
	// awaits words what an input of that name waits for, to follow "waiting for".
	awaits func(name string) string
	// passesThrough says that it can follow InputOptions.Passthrough.
	passesThrough bool
}

// A liveSource gives frames when they are due, so they are not paced. Close ends a Read that waits.
type liveSource interface {
	frameSource
	io.Closer
}

// An outputKind is a destination for frames.
type outputKind struct {
	// format is its name for --format, or empty if only the argument chooses it.
	format string
	// recognize reports whether an argument is of this kind.
	recognize func(path string, o OutputOptions) bool
	// create runs before the call, so that a mistake shows at once. A kind that writes to the path
	// gets its writer from out.claim.
	create func(out *Output, path string, o OutputOptions) (sinkStarter, error)
}

// A sinkStarter runs when the call's tracks are known. It returns a sink, and the indexes of the
// tracks that the sink keeps.
type sinkStarter func(tracks []media.Track, warn func(string)) (frameSink, []int, error)

// inputKindOf returns nil for a container.
func inputKindOf(path string, head []byte) *inputKind {
	for i, kind := range inputKinds {
		if kind.recognize(path, head) {
			return &inputKinds[i]
		}
	}
	return nil
}

// outputKindOf returns nil for a container.
func outputKindOf(path string, o OutputOptions) *outputKind {
	for i, kind := range outputKinds {
		if kind.recognize(path, o) {
			return &outputKinds[i]
		}
	}
	return nil
}
