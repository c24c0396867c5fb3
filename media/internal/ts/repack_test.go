package ts

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
	"github.com/dccpmedia/dccpmedia/media/internal/mediatest"
)

// A unit is a frame as ffmpeg packed it: in a PES packet of its own.
type unit struct {
	header, data []byte
}

// unpack returns the packets of a file's first tables, and the PES packets of each stream.
func unpack(file []byte) (tables []byte, streams [2][]unit) {
	const firstPID = 0x100
	var packets [2][][]byte
	r := packetReader{in: bufio.NewReader(bytes.NewReader(file)), stride: packetLen}
	for p, err := r.read(); err == nil; p, err = r.read() {
		if p.pid != firstPID && p.pid != firstPID+1 {
			continue
		}
		list := &packets[p.pid-firstPID]
		if p.starts {
			*list = append(*list, nil)
		}
		(*list)[len(*list)-1] = append((*list)[len(*list)-1], p.payload...)
	}
	for i := range packets {
		for _, b := range packets[i] {
			streams[i] = append(streams[i], unit{b[:9+b[8]], b[9+b[8]:]})
		}
	}
	return file[:3*packetLen], streams
}

// repack cuts one stream into PES packets of up to most bytes, and those into transport packets, all at random.
func repack(rng *rand.Rand, pid uint16, units []unit, most int) (packets [][]byte) {
	var data []byte
	var starts []int
	for _, u := range units {
		starts = append(starts, len(data))
		data = append(data, u.data...)
	}
	for at := 0; at < len(data); {
		end := min(at+1+rng.IntN(most), len(data))
		pes := append(slices.Clone(units[0].header[:7]), 0, 0)
		if first, _ := slices.BinarySearch(starts, at); first < len(starts) && starts[first] < end {
			pes = slices.Clone(units[first].header)
		}
		pes = append(pes, data[at:end]...)
		binary.BigEndian.PutUint16(pes[4:], uint16((len(pes)-6)*rng.IntN(2)))
		for start := byte(0x40); len(pes) > 0; start = 0 {
			n := min(1+rng.IntN(400), 184, len(pes))
			p := []byte{syncByte, start | byte(pid>>8), byte(pid), 0x10 | byte(len(packets)&0xf)}
			if n < 184 {
				p[3] |= 0x20
				field := append([]byte{byte(183 - n), 0}, bytes.Repeat([]byte{0xff}, 182)...)
				p = append(p, field[:184-n]...)
			}
			packets = append(packets, append(p, pes[:n]...))
			pes = pes[n:]
		}
		at = end
	}
	return packets
}

func byTrack(frames []container.Frame) (tracks [2][]container.Frame) {
	for _, f := range frames {
		tracks[f.Track] = append(tracks[f.Track], f)
	}
	return tracks
}

func expectPrefix(t *testing.T, what string, got, want []container.Frame) {
	t.Helper()
	for i, f := range got {
		w := want[i]
		timeError := max((f.PTS - w.PTS).Abs(), (f.DTS - w.DTS).Abs())
		if !bytes.Equal(f.Data, w.Data) || f.Key != w.Key || timeError > 50*time.Microsecond {
			t.Fatalf("%s: frame %d of track %d has %d bytes at %v and %v, want %d at %v and %v",
				what, i, f.Track, len(f.Data), f.PTS, f.DTS, len(w.Data), w.PTS, w.DTS)
		}
	}
}

func TestPacketsNeedNotLineUpWithFrames(t *testing.T) {
	for _, options := range []string{
		"-c:v libx264 -x264-params b-adapt=0:keyint=12:slices=2 -c:a aac",
		"-c:v libx265 -x265-params log-level=error:keyint=12 -c:a libopus",
	} {
		file := []byte(Run(t, "ffmpeg", strings.Fields("-v error -f lavfi -i testsrc2=s=64x64:r=30:d=1 "+
			"-f lavfi -i sine=r=48000:d=1 "+options+" -pes_payload_size 0 -f mpegts -")...))
		tables, streams := unpack(file)
		_, frames := read(file)
		want := byTrack(frames)
		for i, u := range streams[0] {
			if !bytes.Equal(want[0][i].Data, u.data) {
				t.Fatalf("picture %d is not what ffmpeg packed", i)
			}
		}
		for seed := range uint64(100) {
			rng := rand.New(rand.NewPCG(seed, 0))
			most := []int{4, 100, 1000, 6000}[seed%4]
			packets := slices.Concat(repack(rng, 0x100, streams[0], most), repack(rng, 0x101, streams[1], most))
			repacked := slices.Concat(tables, slices.Concat(packets...))
			expectWholeAndCut(t, fmt.Sprintf("%s, seed %d", options, seed), repacked, want, rng)
		}
	}
}

func expectWholeAndCut(t *testing.T, what string, file []byte, want [2][]container.Frame, rng *rand.Rand) {
	t.Helper()
	_, frames := read(file)
	if len(frames) != len(want[0])+len(want[1]) {
		t.Fatalf("%s: %d frames, want %d", what, len(frames), len(want[0])+len(want[1]))
	}
	for i, got := range byTrack(frames) {
		expectPrefix(t, what, got, want[i])
	}
	r, err := NewReader(bufio.NewReader(bytes.NewReader(file[:rng.IntN(len(file))|1])))
	if err != nil {
		return
	}
	frames, err = mediatest.ReadAll(r)
	if !errors.Is(err, container.ErrCutShort) {
		t.Fatalf("%s, cut: %v", what, err)
	}
	for i, got := range byTrack(frames) {
		expectPrefix(t, what+", cut", got, want[i])
	}
}

// A live source must not wait for more than the first packet of the next picture.
func TestAPictureComesOutWhenTheNextBegins(t *testing.T) {
	file := mediatest.Clip(t, "-an", "-c:v", "libx264", "-f", "mpegts")
	r := &Reader{packets: packetReader{in: bufio.NewReader(bytes.NewReader(file)), stride: packetLen}}
	var begun int
	for packet := range slices.Chunk(file, packetLen) {
		r.step()
		if binary.BigEndian.Uint16(packet[1:]) == 0x4100 {
			begun++
		}
		if r.frames.Len() != max(begun-1, 0) {
			t.Fatalf("%d pictures have begun, and %d have come out", begun, r.frames.Len())
		}
	}
	r.step()
	if !errors.Is(r.err, io.EOF) || r.frames.Len() != 5 || r.streams[0].Codec != codec.H264 {
		t.Errorf("%d pictures, and %v", r.frames.Len(), r.err)
	}
}

// Captures, and a quarter of the files that are cut to three quarters, end between two packets.
func TestACutBetweenTwoPacketsIsSeen(t *testing.T) {
	file := mediatest.Clip(t, strings.Fields("-c:v libx264 -g 1 -c:a aac -pes_payload_size 0 -f mpegts")...)
	_, frames := read(file)
	want := byTrack(frames)
	var seen int
	for size := 3 * packetLen; size < len(file); size += packetLen {
		r, err := NewReader(bufio.NewReader(bytes.NewReader(file[:size])))
		if err != nil || len(r.Tracks()) < 2 {
			continue
		}
		frames, err := mediatest.ReadAll(r)
		if errors.Is(err, container.ErrCutShort) {
			seen++
		}
		for i, got := range byTrack(frames) {
			expectPrefix(t, fmt.Sprint("cut at ", size), got, want[i])
		}
	}
	if seen == 0 {
		t.Error("no cut was seen")
	}
}
