package transfer

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/netip"
	"os"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/plainrtp"
	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// sdpFormat is the name of plain RTP among the output formats.
const sdpFormat = "sdp"

// DefaultRTPAddress is where plain RTP goes if nothing says otherwise.
var DefaultRTPAddress = netip.MustParseAddrPort("127.0.0.1:5004")

// Plain RTP, in and out, is named by the SDP file that describes it.
func init() {
	inputKinds = append(inputKinds, inputKind{
		recognize: func(_ string, head []byte) bool { return plainrtp.Recognize(head) },
		open:      listenForRTP,
		awaits:    func(name string) string { return "RTP as " + name + " describes" },
	})
	outputKinds = append(outputKinds, outputKind{
		format:    sdpFormat,
		recognize: func(path string, o OutputOptions) bool { return o.format(path) == sdpFormat },
		create:    createRTP,
	})
}

func listenForRTP(_ string, content io.Reader, o InputOptions, warn func(string)) (liveSource, error) {
	description, err := readDescription(content)
	if err != nil {
		return nil, err
	}
	return plainrtp.Listen(description, o.Silence, warn)
}

func readDescription(file io.Reader) (*plainrtp.Description, error) {
	body, err := io.ReadAll(io.LimitReader(file, 2*sdpdccp.MaxSize)) // enough to be refused by size
	if err != nil {
		return nil, err
	}
	return plainrtp.Parse(body)
}

// createRTP follows an SDP file that exists, unless it is given an address. Otherwise it writes one.
func createRTP(out *Output, path string, o OutputOptions) (sinkStarter, error) {
	if !o.RTPTo.IsValid() && path != Pipe {
		start, err := followDescription(path)
		if !errors.Is(err, fs.ErrNotExist) {
			return start, err
		}
	}
	w, err := out.claim(path, o)
	if err != nil {
		return nil, err
	}
	return func(tracks []media.Track, warn func(string)) (frameSink, []int, error) {
		description, err := writeDescription(w, tracks, cmp.Or(o.RTPTo, DefaultRTPAddress))
		if err != nil {
			return nil, nil, err
		}
		return plainrtp.NewWriter(description, tracks, warn)
	}, nil
}

// followDescription prepares to send RTP where the SDP file at path says.
func followDescription(path string) (sinkStarter, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	description, err := readDescription(file)
	if err != nil {
		return nil, fmt.Errorf("cannot use %s: %w", path, err)
	}
	return func(tracks []media.Track, warn func(string)) (frameSink, []int, error) {
		return plainrtp.NewWriter(description, tracks, warn)
	}, nil
}

func writeDescription(w io.Writer, tracks []media.Track, to netip.AddrPort) (*plainrtp.Description, error) {
	body, err := plainrtp.Describe(tracks, to)
	if err != nil {
		return nil, err
	}
	description, err := plainrtp.Parse(body)
	if err != nil {
		return nil, err
	}
	_, err = w.Write(body)
	return description, err
}
