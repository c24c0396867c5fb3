// Package container picks the reader for a file by its content, and the writer
// by name.
package container

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/media"
	"github.com/dccpmedia/dccpmedia/internal/media/annexb"
	"github.com/dccpmedia/dccpmedia/internal/media/ivf"
	"github.com/dccpmedia/dccpmedia/internal/media/mkv"
	"github.com/dccpmedia/dccpmedia/internal/media/mp4"
	"github.com/dccpmedia/dccpmedia/internal/media/ogg"
	"github.com/dccpmedia/dccpmedia/internal/media/ts"
)

// Format is a container that can be written.
type Format struct {
	title    string
	names    []string // its extensions, the usual one first, and ffmpeg's name for it
	codecs   []media.Codec
	oneTrack bool
	rotates  bool
	start    func(io.Writer, []media.Track) (media.Writer, error)
}

func startMatroska(docType string) func(io.Writer, []media.Track) (media.Writer, error) {
	return func(out io.Writer, t []media.Track) (media.Writer, error) { return mkv.NewWriter(out, t, docType) }
}

func startAnnexB(out io.Writer, _ []media.Track) (media.Writer, error) {
	return annexb.Writer{Out: out}, nil
}

var (
	matroska = &Format{title: "Matroska", names: []string{"mkv", "mka", "matroska"}, codecs: media.Codecs, rotates: true, start: startMatroska("matroska")}
	mpegTS   = &Format{
		title: "MPEG-TS", names: []string{"ts", "mpegts"}, codecs: []media.Codec{media.H264, media.H265, media.AAC, media.Opus},
		start: func(out io.Writer, t []media.Track) (media.Writer, error) { return ts.NewWriter(out, t) },
	}
	formats = []*Format{
		{
			title: "MP4", names: []string{"mp4", "mov", "m4v", "m4a"}, rotates: true,
			codecs: []media.Codec{media.H264, media.H265, media.VP9, media.AV1, media.AAC, media.Opus},
			start:  func(out io.Writer, t []media.Track) (media.Writer, error) { return mp4.NewWriter(out, t) },
		},
		matroska,
		{title: "WebM", names: []string{"webm"}, codecs: []media.Codec{media.VP8, media.VP9, media.AV1, media.Opus}, rotates: true, start: startMatroska("webm")},
		mpegTS,
		{
			title: "IVF", names: []string{"ivf"}, codecs: []media.Codec{media.VP8, media.VP9, media.AV1}, oneTrack: true,
			start: func(out io.Writer, t []media.Track) (media.Writer, error) { return ivf.NewWriter(out, t[0]), nil },
		},
		{title: "an H.264 byte stream", names: []string{"h264", "264", "avc"}, codecs: []media.Codec{media.H264}, oneTrack: true, start: startAnnexB},
		{title: "an H.265 byte stream", names: []string{"h265", "265", "hevc"}, codecs: []media.Codec{media.H265}, oneTrack: true, start: startAnnexB},
		{
			title: "Ogg", names: []string{"opus", "ogg", "oga"}, codecs: []media.Codec{media.Opus}, oneTrack: true,
			start: func(out io.Writer, t []media.Track) (media.Writer, error) { return ogg.NewWriter(out, t[0]) },
		},
	}
)

// Names returns the usual name of each format.
func Names() (names []string) {
	for _, f := range formats {
		names = append(names, f.names[0])
	}
	return names
}

// Named returns the format with that name or extension, or nil.
func Named(name string) *Format {
	for _, f := range formats {
		if slices.Contains(f.names, strings.ToLower(name)) {
			return f
		}
	}
	return nil
}

// Extension returns a path's extension, in lower case and without its dot.
func Extension(path string) string {
	return strings.ToLower(strings.TrimPrefix(filepath.Ext(path), "."))
}

// ForPipe returns MPEG-TS, which needs no buffering, or else Matroska.
func ForPipe(tracks []media.Track) *Format {
	if mpegTS.holds(tracks) {
		return mpegTS
	}
	return matroska
}

func (f *Format) holds(tracks []media.Track) bool {
	return (!f.oneTrack || len(tracks) == 1) && !slices.ContainsFunc(tracks, func(t media.Track) bool { return !slices.Contains(f.codecs, t.Codec) })
}

// Choose returns the indexes of the tracks to record. It refuses a codec that the
// format cannot hold; but a format of one track takes the first of its kind, and
// warns of the rest.
func (f *Format) Choose(tracks []media.Track, warn func(string)) (chosen []int, _ error) {
	var able []string
	for _, other := range formats {
		if other.holds(tracks) {
			able = append(able, "."+other.names[0])
		}
	}
	remedy := "record to " + strings.Join(able, " or ")

	only := max(slices.IndexFunc(tracks, func(t media.Track) bool { return t.Codec.Kind() == f.codecs[0].Kind() }), 0)
	for i, t := range tracks {
		if f.oneTrack && i != only {
			continue
		}
		if !slices.Contains(f.codecs, t.Codec) {
			return nil, fmt.Errorf("%s cannot hold %s; %s", f.title, t.Codec, remedy)
		}
		chosen = append(chosen, i)
	}
	for i, t := range tracks {
		if !slices.Contains(chosen, i) {
			warn(fmt.Sprintf("track %d (%s) is left out: %s holds one track; to keep it, %s", i+1, t.Codec, f.title, remedy))
		}
	}
	return chosen, nil
}

// NewRecorder returns a writer of tracks that Choose has chosen.
func (f *Format) NewRecorder(out io.Writer, tracks []media.Track, warn func(string)) *media.Recorder {
	return media.NewRecorder(tracks, func(tracks []media.Track) (media.Writer, error) {
		if !f.rotates && slices.ContainsFunc(tracks, func(t media.Track) bool { return t.Orientation != media.Orientation{} }) {
			warn(fmt.Sprintf("the video is rotated, which %s cannot say; to keep that, record to .mp4 or .mkv", f.title))
		}
		return f.start(out, tracks)
	}, warn)
}
