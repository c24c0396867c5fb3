package transfer

import (
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// memory is a kind of input and output that exists only in this file. Its argument names no file.
type memory struct {
	frames []media.Frame
	closed bool
}

const memoryURL = "memory://test"

func (m *memory) Tracks() []media.Track { return []media.Track{{Codec: rtpdccp.CodecOpus}} }

func (m *memory) Read() (media.Frame, error) {
	if len(m.frames) == 0 {
		return media.Frame{}, io.EOF
	}
	f := m.frames[0]
	m.frames = m.frames[1:]
	return f, nil
}

func (m *memory) Write(f media.Frame) error {
	f.Data = slices.Clone(f.Data)
	m.frames = append(m.frames, f)
	return nil
}

func (m *memory) Close() error {
	m.closed = true
	return nil
}

func addMemoryKinds(t *testing.T, source, sink *memory) {
	inputs, outputs := inputKinds, outputKinds
	t.Cleanup(func() { inputKinds, outputKinds = inputs, outputs })
	inputKinds = append(inputKinds, inputKind{
		recognize: func(path string, _ []byte) bool { return path == memoryURL },
		open:      func(string, io.Reader, InputOptions, func(string)) (liveSource, error) { return source, nil },
		awaits:    func(name string) string { return "frames from " + name },
	})
	outputKinds = append(outputKinds, outputKind{
		format:    "memory",
		recognize: func(path string, _ OutputOptions) bool { return path == memoryURL },
		create: func(*Output, string, OutputOptions) (sinkStarter, error) {
			return func([]media.Track, func(string)) (frameSink, []int, error) { return sink, []int{0}, nil }, nil
		},
	})
}

func quietPeer(t *testing.T) *Peer {
	return &Peer{
		Events: Events{
			Waiting:    func(string) {},
			Negotiated: func(_, _ []byte) {},
			Started:    func(*rtpdccp.Session) {},
			Warning:    func(text string) { t.Log(text) },
		},
	}
}

func TestANewKindNeedsOnlyItsOwnFile(t *testing.T) {
	t.Chdir(t.TempDir())
	silence := []byte{0xf8, 0xff, 0xfe}
	source := &memory{frames: []media.Frame{{Frame: rtpdccp.Frame{Data: silence}}}}
	sink := &memory{}
	addMemoryKinds(t, source, sink)

	Check(t, OutputOptions{}.Check(memoryURL))
	if !slices.Contains(Formats(), "memory") {
		t.Errorf("the formats are %v", Formats())
	}
	_, err := Open(t.Context(), memoryURL, InputOptions{Loop: true})
	if err == nil || !strings.Contains(err.Error(), "--loop needs a file") {
		t.Errorf("looping a live input gave %v", err)
	}
	in := Must(Open(t.Context(), memoryURL, InputOptions{}))
	if in.Awaits != "frames from "+memoryURL {
		t.Errorf("the input waits for %q", in.Awaits)
	}
	out := Must(Create(memoryURL, OutputOptions{}))

	sent := make(chan error, 1)
	receiver := quietPeer(t)
	receiver.Listen = "127.0.0.1:0"
	receiver.Events.Listening = func(addr net.Addr) {
		sender := quietPeer(t)
		sender.Call = addr.String()
		go func() { sent <- Send(t.Context(), in, sender) }()
	}
	Check(t, Receive(t.Context(), out, receiver))
	Check(t, <-sent)
	Check(t, in.Close())
	Check(t, out.Close())

	if len(sink.frames) != 1 || !slices.Equal(sink.frames[0].Data, silence) {
		t.Errorf("the output got %v", sink.frames)
	}
	if !source.closed || !sink.closed {
		t.Errorf("closed: the input %t, the output %t", source.closed, sink.closed)
	}
	if files := Must(os.ReadDir(".")); len(files) > 0 {
		t.Errorf("the output left the files %v", files)
	}
}
