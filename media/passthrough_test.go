package media

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media/internal/mediatest"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

const (
	muxRate = 2e6
	// The PIDs of the multiplex.
	mpeg2PID, h264PID, nullPID = 0x100, 0x102, 0x1fff
)

// multiplex has ffmpeg make two programs, of MPEG-2 video with MP2 and of H.264 with AC-3. A third is null packets.
func multiplex(t *testing.T) []byte {
	const args = "-v error -f lavfi -i testsrc2=s=160x96:r=25:d=8,noise=alls=30:allf=t -f lavfi -i sine=r=48000:d=8 " +
		"-map 0:v -map 1:a -map 0:v -map 1:a -pix_fmt yuv420p -g 12 -b:v 500k -maxrate 500k -bufsize 200k -b:a 64k " +
		"-c:v:0 mpeg2video -c:a:0 mp2 -c:v:1 libx264 -preset ultrafast -c:a:1 ac3 " +
		"-program st=0:st=1 -program st=2:st=3 -muxrate 2M -f mpegts -"
	return []byte(Run(t, "ffmpeg", strings.Fields(args)...))
}

func byPID(stream []byte) map[int][]byte {
	all := map[int][]byte{}
	for p := range slices.Chunk(stream, 188) {
		pid := int(p[1]&0x1f)<<8 | int(p[2])
		all[pid] = append(all[pid], p...)
	}
	return all
}

// passThrough plays a stream over a link, and returns what was recorded.
func passThrough(t *testing.T, stream []byte, link simnet.Link) (recorded []byte, stats rtpdccp.Stats) {
	synctest.Test(t, func(t *testing.T) {
		pair := simconn.Connect(t, simnet.Link{Delay: link.Delay}, &transport.Config{CCID: transport.CCIDLive})
		pair.SetLink(pair.A, pair.B, link)
		c := rtpdccp.CodecMP2T
		c.PayloadType = 33
		c.RepairType = 96
		timing := []rtpdccp.Extension{{ID: 1, URI: rtpdccp.ExtensionTiming}}
		sender := Must(rtpdccp.NewSession(nil,
			rtpdccp.Media{Kind: "video", Send: &c, Extensions: timing, Conn: pair.Client}))
		receiver := Must(rtpdccp.NewSession(nil,
			rtpdccp.Media{Kind: "video", Receive: []rtpdccp.Codec{c}, Extensions: timing, Conn: pair.Server}))
		var out bytes.Buffer
		done := make(chan error)
		go func() { done <- Record(t.Context(), receiver, Must(NewWriter(&out, nil))) }()
		Check(t, Play(t.Context(), sender, Must(NewReader(bytes.NewReader(stream), &Config{Passthrough: true})), nil))
		Check(t, sender.Close())
		Check(t, <-done)
		recorded = out.Bytes()
		stats = sender.Streams()[0].Stats()
	})
	return recorded, stats
}

// pictureHashes returns what ffmpeg decodes of the H.264 program.
func pictureHashes(t *testing.T, stream []byte) (hashes []string) {
	args := "-v quiet -i " + tempCopy(t, stream) + " -map i:0x102 -fps_mode passthrough -f framemd5 -"
	for line := range strings.Lines(Run(t, "ffmpeg", strings.Fields(args)...)) {
		if fields := strings.Fields(line); line[0] != '#' {
			hashes = append(hashes, fields[len(fields)-1])
		}
	}
	return hashes
}

func countPCRs(packets []byte) (n int) {
	for p := range slices.Chunk(packets, 188) {
		if p[3]&0x20 != 0 && p[4] > 0 && p[5]&0x10 != 0 {
			n++
		}
	}
	return n
}

func TestPassthrough(t *testing.T) {
	t.Parallel()
	const ms = time.Millisecond
	stream := multiplex(t)
	want := byPID(stream)
	expectWhole := func(t *testing.T, got map[int][]byte, but ...int) {
		for pid := range want {
			if !slices.Contains(but, pid) && !bytes.Equal(got[pid], want[pid]) {
				t.Errorf("PID %#x has %d bytes of %d, or other ones", pid, len(got[pid]), len(want[pid]))
			}
		}
	}

	t.Run("a lossy link changes nothing", func(t *testing.T) {
		if got, _ := passThrough(t, stream, simnet.Link{Delay: 25 * ms, Loss: 0.02}); !bytes.Equal(got, stream) {
			t.Errorf("%d bytes of %d arrived, or other ones", len(got), len(stream))
		}
	})
	t.Run("null packets go first", func(t *testing.T) {
		got, stats := passThrough(t, stream, simnet.Link{Delay: 25 * ms, Rate: 0.95 * muxRate, Queue: 100 * ms})
		expectWhole(t, byPID(got), nullPID)
		if missing := uint64(len(stream)-len(got)) / 188; missing == 0 || stats.TSNullShed != missing {
			t.Errorf("%d packets are missing, and %d null packets were counted", missing, stats.TSNullShed)
		}
	})
	t.Run("half the rate keeps sound, tables and whole pictures", func(t *testing.T) {
		got, stats := passThrough(t, stream, simnet.Link{Delay: 25 * ms, Rate: muxRate / 2, Queue: 100 * ms})
		pids := byPID(got)
		expectWhole(t, pids, nullPID, mpeg2PID, h264PID)
		if missing := uint64(len(stream)-len(got)) / 188; stats.TSNullShed+stats.TSVideoShed != missing {
			t.Errorf("%d packets are missing, and %d and %d were counted", missing, stats.TSNullShed, stats.TSVideoShed)
		}
		if got, want := countPCRs(pids[h264PID]), countPCRs(want[h264PID]); got != want {
			t.Errorf("%d PCRs of %d arrived", got, want)
		}
		source, shown := pictureHashes(t, stream), pictureHashes(t, got)
		corrupt := slices.DeleteFunc(slices.Clone(shown), func(h string) bool { return slices.Contains(source, h) })
		if len(corrupt) > 0 || len(shown) < len(source)/4 || len(shown) == len(source) {
			t.Errorf("ffmpeg shows %d pictures of %d, and %d are corrupt", len(shown), len(source), len(corrupt))
		}
	})
	t.Run("the PCR gives the pace", func(t *testing.T) {
		twice := slices.Concat(stream, stream) // the clock goes back in the middle
		for _, in := range []io.Reader{bytes.NewReader(twice), bytes.NewBuffer(twice)} {
			read := 0
			for _, f := range Must(mediatest.ReadAll(Must(NewReader(in, &Config{Passthrough: true})))) {
				due := time.Duration(8 * float64(read) / muxRate * float64(time.Second))
				if (f.DTS - due).Abs() > 5*ms {
					t.Fatalf("%T: byte %d is sent at %v, and is due at %v", in, read, f.DTS, due)
				}
				read += len(f.Data)
			}
		}
	})
	t.Run("only MPEG-TS can hold it", func(t *testing.T) {
		_, err := Must(NewWriter(io.Discard, &Config{Format: "mkv"})).Start(Track{Codec: rtpdccp.CodecMP2T})
		if err == nil || !strings.Contains(err.Error(), "record to .ts") {
			t.Errorf("Matroska answers %v", err)
		}
	})
}

func FuzzPassthrough(f *testing.F) {
	f.Add(bytes.Repeat([]byte{0x47, 1, 0, 0x30, 7, 0x10, 0, 0, 0, 9, 0, 0, 187: 0}, 5))
	f.Fuzz(func(t *testing.T, b []byte) {
		r, err := NewReader(bytes.NewReader(b), &Config{Passthrough: true})
		if err != nil {
			return
		}
		frames, _ := mediatest.ReadAll(r)
		if !slices.IsSortedFunc(frames, func(a, b Frame) int { return int(a.DTS - b.DTS) }) {
			t.Error("time runs back")
		}
	})
}
