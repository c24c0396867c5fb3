package media

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media/internal/mediatest"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

func countByTrack(frames []Frame) (counts []int) {
	for _, f := range frames {
		for len(counts) <= f.Track {
			counts = append(counts, 0)
		}
		counts[f.Track]++
	}
	return counts
}

func TestAReaderFollowsNewTracks(t *testing.T) {
	t.Parallel()
	clip := func(options string) []byte { return mediatest.Clip(t, strings.Fields(options+" -f mpegts")...) }
	silent, withAAC := clip("-an -c:v libx264"), clip("-c:v libx264 -c:a aac")
	withAC3 := clip("-c:v libx264 -c:a ac3 -b:a 64k")
	h265 := clip("-an -c:v libx265 -x265-params log-level=none")
	const pictures, aacFrames, ac3Frames = 5, 11, 7 // in each clip, by ffprobe -count_packets
	for name, c := range map[string]struct {
		parts  [][]byte
		tracks string
		counts []int
	}{
		"sound is added": {[][]byte{silent, withAAC}, "H.264 AAC", []int{2 * pictures, aacFrames}},
		"sound changes its codec, and back": {[][]byte{withAAC, withAC3, withAAC}, "H.264 AAC AC-3",
			[]int{3 * pictures, 2 * aacFrames, ac3Frames}},
		"video changes its codec": {[][]byte{silent, h265}, "H.264 H.265", []int{pictures, pictures}},
	} {
		cfg := &Config{FollowTracks: true, Warn: func(text string) { t.Errorf("%s: %s", name, text) }}
		r := Must(NewReader(bytes.NewReader(slices.Concat(c.parts...)), cfg))
		frames := Must(mediatest.ReadAll(r))
		var tracks []string
		for _, track := range r.Tracks() {
			tracks = append(tracks, track.String())
		}
		if got := countByTrack(frames); strings.Join(tracks, " ") != c.tracks || !slices.Equal(got, c.counts) {
			t.Errorf("%s: the tracks %v have %v frames, want %v", name, tracks, got, c.counts)
		}
	}
}

func TestNewSoundMayBeTheFirstToCrossASplice(t *testing.T) {
	t.Parallel()
	const videoPID = 256
	stream := mediatest.Clip(t, "-an", "-c:v", "libx264", "-output_ts_offset", "100", "-f", "mpegts")
	var video []byte
	for p := range slices.Chunk(mediatest.Clip(t, "-c:v", "libx264", "-c:a", "aac", "-f", "mpegts"), 188) {
		if int(p[1]&0x1f)<<8|int(p[2]) == videoPID {
			video = append(video, p...)
		} else {
			stream = append(stream, p...)
		}
	}
	for _, f := range Must(mediatest.ReadAll(Must(NewReader(pipeOf(stream, video), &Config{FollowTracks: true})))) {
		if f.PTS < 0 || f.PTS > time.Second {
			t.Fatalf("two clips of 0.2 s have a frame of track %d at %v", f.Track, f.PTS)
		}
	}
}

// pipeOf hides that bytes could be read in any order.
func pipeOf(parts ...[]byte) io.Reader {
	return io.MultiReader(bytes.NewReader(slices.Concat(parts...)))
}

func TestAPipeGoesOnAfterItsEncoderRestarts(t *testing.T) {
	t.Parallel()
	decode := func(stream []byte, options string) string {
		args := "-v error -xerror -i " + tempCopy(t, stream) + " -fps_mode passthrough -autoscale 0 " + options + " -"
		return Run(t, "ffmpeg", strings.Fields(args)...)
	}
	const pictures = "-an -f rawvideo"
	for _, format := range []string{"matroska", "flv", "mp4 -movflags frag_keyframe+empty_moov"} {
		clip := func(options string) []byte {
			return mediatest.Clip(t, strings.Fields("-c:v libx264 "+options+" -f "+format)...)
		}
		stereo := clip("-c:a aac -ac 2")
		parts := [][]byte{clip("-an"), stereo, clip("-s 32x48 -c:a aac -ar 22050"), stereo}
		cfg := &Config{FollowTracks: true, Warn: func(text string) { t.Errorf("%s: %s", format, text) }}
		r := Must(NewReader(pipeOf(parts...), cfg))
		frames := Must(mediatest.ReadAll(r))
		var out bytes.Buffer
		w := Must(NewWriter(&out, &Config{Format: "ts"}))
		Must(w.Start(r.Tracks()...))
		last := map[int]time.Duration{0: -time.Hour, 1: -time.Hour}
		for _, f := range frames {
			if f.DTS <= last[f.Track] || f.DTS > 2*time.Second {
				t.Fatalf("%s: track %d goes from %v to %v", format, f.Track, last[f.Track], f.DTS)
			}
			last[f.Track] = f.DTS
			Check(t, w.Write(f))
		}
		Check(t, w.Close())

		var wantPictures string
		var wantSound []string
		for _, part := range parts {
			wantPictures += decode(part, pictures)
			wantSound = append(wantSound, soundFormats(t, tempCopy(t, part))...)
		}
		if got := decode(out.Bytes(), pictures); got != wantPictures {
			t.Errorf("%s: the pictures differ, with %d bytes of %d", format, len(got), len(wantPictures))
		}
		if got := soundFormats(t, tempCopy(t, out.Bytes())); !slices.Equal(got, wantSound) {
			t.Errorf("%s: ffmpeg decodes the sound as %v, and from the parts as %v", format, got, wantSound)
		}

		var warnings []string
		cfg = &Config{Warn: func(text string) { warnings = append(warnings, text) }}
		counts := countByTrack(Must(mediatest.ReadAll(Must(NewReader(pipeOf(parts[:2]...), cfg)))))
		if !slices.Equal(counts, []int{10}) || len(warnings) != 1 || !strings.Contains(warnings[0], "AAC was added") {
			t.Errorf("%s without FollowTracks has %v frames, and the warnings %q", format, counts, warnings)
		}
	}
}

func TestAACInFLVMayChange(t *testing.T) {
	t.Parallel()
	const headerLen = 13
	stereo := mediatest.Clip(t, "-vn", "-c:a", "aac", "-ac", "2", "-f", "flv")
	mono := mediatest.Clip(t, "-vn", "-c:a", "aac", "-ar", "22050", "-output_ts_offset", "0.3", "-f", "flv")
	r := Must(NewReader(pipeOf(stereo, mono[headerLen:]), nil))
	var out bytes.Buffer
	w := Must(NewWriter(&out, nil))
	Must(w.Start(r.Tracks()...))
	for _, f := range Must(mediatest.ReadAll(r)) {
		Check(t, w.Write(f))
	}
	Check(t, w.Close())
	want := slices.Concat(soundFormats(t, tempCopy(t, stereo)), soundFormats(t, tempCopy(t, mono)))
	if got := soundFormats(t, tempCopy(t, out.Bytes())); !slices.Equal(got, want) {
		t.Errorf("ffmpeg decodes %v, and from the source %v", got, want)
	}
}

// Neither container says enough of such sound for it to be negotiated before its first frame.
func TestSoundThatBeginsLateIsFollowed(t *testing.T) {
	t.Parallel()
	for format, sound := range map[string]string{"mpegts": "mp2", "flv": "libmp3lame"} {
		stream := Run(t, "ffmpeg", strings.Fields("-v error -f lavfi -i testsrc2=s=64x64:r=5:d=15 -itsoffset 14 "+
			"-f lavfi -i sine=r=44100:d=1 -c:v libx264 -preset ultrafast -b:a 32k -c:a "+sound+" -f "+format+" -")...)
		r := Must(NewReader(strings.NewReader(stream), &Config{FollowTracks: true}))
		before := len(r.Tracks())
		frames := Must(mediatest.ReadAll(r))
		counts := countByTrack(frames)
		if before != 1 || len(counts) != 2 || counts[0] != 75 || counts[1] < 44100/1152 {
			t.Fatalf("%s begins with %d tracks, and has %v frames", format, before, counts)
		}
		first := frames[slices.IndexFunc(frames, func(f Frame) bool { return f.Track == 1 })]
		if after := first.PTS - frames[0].PTS; (after - 14*time.Second).Abs() > 50*time.Millisecond {
			t.Errorf("%s: the sound begins %v after the video", format, after)
		}
	}
}

// rewriteWithLateSound writes a programme whose sound is added at eventAt, and returns what Add said.
func (p programme) rewriteWithLateSound(t *testing.T, format string, each func(Frame, []byte)) (addErr error) {
	var out bytes.Buffer
	w := Must(NewWriter(&out, &Config{Format: format}))
	Must(w.Start(p.tracks[0]))
	add := sync.OnceFunc(func() { addErr = w.Add(p.tracks[1]) })
	for _, f := range p.frames {
		if f.Track == 1 && f.DTS < eventAt {
			continue
		} else if f.Track == 1 {
			add()
		}
		Check(t, w.Write(f))
		each(f, bytes.Clone(out.Bytes()))
		out.Reset()
	}
	Check(t, w.Close())
	each(Frame{DTS: p.frames[len(p.frames)-1].DTS}, out.Bytes())
	return addErr
}

func TestOnlyMPEGTSGainsATrackAfterItsHeader(t *testing.T) {
	t.Parallel()
	p := encodeProgramme(t, "-g 30 -bf 2")
	for _, format := range []string{"ts", "mkv", "mp4"} {
		var stream []byte
		var written []Frame
		err := p.rewriteWithLateSound(t, format, func(f Frame, b []byte) {
			stream = append(stream, b...)
			written = append(written, f)
		})
		want := countByTrack(written[:len(written)-1])
		if format != "ts" {
			want = want[:1]
		}
		if errors.Is(err, ErrTooLate) != (format != "ts") {
			t.Errorf("%s: Add gives %v", format, err)
		}
		// At this level, ffprobe tells of each counter that is out of order, and of each new version of the table.
		log := Run(t, "sh", "-c", `ffprobe -v debug -analyzeduration 20M -show_entries packet=stream_index "$0" 2>&1`,
			tempCopy(t, stream))
		got := []int{strings.Count(log, "stream_index=0\n"), strings.Count(log, "stream_index=1\n")}
		if !slices.Equal(got[:len(want)], want) || strings.Contains(log, "Continuity check failed") {
			t.Errorf("%s: ffprobe finds %v packets of %v, or a gap in a counter", format, got, want)
		}
		if format == "ts" {
			expectTableVersions(t, stream)
		}
	}
}

// expectTableVersions wants version 0 and then 1, with the clock on the video's PID in both (H.222.0 §2.4.4.8).
func expectTableVersions(t *testing.T, stream []byte) {
	var versions []byte
	for p := range slices.Chunk(stream, 188) {
		if table := p[5:]; p[1]&0x1f == 0x10 && p[2] == 0 {
			versions = append(versions, table[5]>>1&0x1f)
			if clockPID := int(table[8]&0x1f)<<8 | int(table[9]); clockPID != 256 {
				t.Fatalf("the clock has moved to PID %d", clockPID)
			}
		}
	}
	if versions = slices.Compact(versions); !slices.Equal(versions, []byte{0, 1}) {
		t.Errorf("the table has the versions %v", versions)
	}
}

// addSound stands in for the negotiation, which takes a while.
func addSound(sender, receiver *rtpdccp.Session, takes time.Duration) TrackAdder {
	return func(_ context.Context, t Track) (*rtpdccp.Stream, error) {
		time.Sleep(takes)
		c := t.Codec
		c.PayloadType = 100
		c.RepairType = 101
		out, in := sender.Streams()[0].Media(), receiver.Streams()[0].Media()
		err := errors.Join(
			sender.Update(out, rtpdccp.Media{MID: "new", Kind: t.Kind(), Send: &c, Conn: out.Conn}),
			receiver.Update(in, rtpdccp.Media{MID: "new", Kind: t.Kind(), Receive: []rtpdccp.Codec{c}, Conn: in.Conn}))
		return sender.Streams()[1], err
	}
}

// playWithLateSound runs a live feed whose table of streams gains sound. If negotiation is zero, it cannot be added.
func playWithLateSound(t *testing.T, p programme, negotiation time.Duration) *outcome {
	o := &outcome{got: map[string]arrival{}}
	synctest.Test(t, func(t *testing.T) {
		Check(t, p.rewriteWithLateSound(t, "ts", func(f Frame, b []byte) {
			o.sent = append(o.sent, emission{Frame: f, at: f.DTS, bytes: b})
		}))
		began := time.Now()
		cfg := &Config{FollowTracks: true, Warn: func(text string) { o.warnings = append(o.warnings, text) }}
		source := o.encode(p, "ts", began, cfg)
		sender, receiver := connectTracks(t, source.Tracks(), false)
		if negotiation > 0 {
			cfg.AddTrack = addSound(sender, receiver, negotiation)
		}
		feed := NewFeed(source, cfg)
		defer feed.Close()
		var receiving sync.WaitGroup
		receiving.Go(func() {
			in := Must(FollowSession(receiver))
			for f, err := in.Read(); !errors.Is(err, io.EOF); f, err = in.Read() {
				o.got[nameOf(f)] = arrival{time.Since(began), f.PTS}
			}
		})
		Check(t, feed.Play(t.Context(), sender))
		Check(t, sender.Close())
		receiving.Wait()
	})
	return o
}

func TestRecordTakesATrackThatTheSessionGains(t *testing.T) {
	t.Parallel()
	before, after := []string{"-an", "-c:v", "libx264", "-f", "mpegts"}, []string{"-c:v", "libx264", "-c:a", "aac"}
	stream := slices.Concat(mediatest.Clip(t, before...), mediatest.Clip(t, append(after, "-f", "mpegts")...))
	for format, want := range map[string][]int{"ts": {10, 11}, "mkv": {10}} {
		synctest.Test(t, func(t *testing.T) {
			cfg := &Config{FollowTracks: true}
			in := Must(NewReader(bytes.NewReader(stream), cfg))
			sender, receiver := connectTracks(t, in.Tracks(), false)
			cfg.AddTrack = addSound(sender, receiver, time.Second) // the input ends meanwhile
			var out bytes.Buffer
			var warnings []string
			w := Must(NewWriter(&out, &Config{Format: format, Warn: func(text string) {
				warnings = append(warnings, text)
			}}))
			recorded := make(chan error, 1)
			go func() { recorded <- Record(t.Context(), receiver, w) }()
			Check(t, errors.Join(Play(t.Context(), sender, in, cfg), sender.Close(), <-recorded))

			got := countByTrack(Must(mediatest.ReadAll(Must(NewReader(&out, &Config{FollowTracks: true})))))
			if !slices.Equal(got, want) || len(warnings) != 2-len(want) {
				t.Errorf("%s has %v frames, want %v, with the warnings %q", format, got, want, warnings)
			}
		})
	}
}

func TestAFeedCarriesATrackThatItsSourceGains(t *testing.T) {
	t.Parallel()
	p := encodeProgramme(t, "-g 30 -bf 2")
	o := playWithLateSound(t, p, 200*time.Millisecond)
	o.expectLive(t, time.Second, true)
	if len(o.warnings) > 0 {
		t.Errorf("the warnings are %q", o.warnings)
	}

	// The video does not wait for a slow answer.
	o = playWithLateSound(t, p, 3*time.Second)
	o.expectLive(t, time.Second, false)
	o.expectLive(t, eventAt+4*time.Second, true)

	o = playWithLateSound(t, p, 0)
	o.expectLive(t, time.Second, false)
	if len(o.warnings) != 1 || !strings.Contains(o.warnings[0], "track 2 is left out: its AAC was added") {
		t.Errorf("without AddTrack, the warnings are %q", o.warnings)
	}
}
