package interop

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func TestLosslessAcrossHeavyLoss(t *testing.T) {
	t.Parallel()
	Need(t, "ffmpeg")
	source, out := encode(t, "in.mp4", 4, "-c:v libx264 -c:a aac"), filepath.Join(t.TempDir(), "out.mp4")
	acrossBadlink(t, "--rate 10M --delay 5ms --loss 10% --loss-back 10%",
		fmt.Sprintf("%q send %q --lossless --timeout 30s --to 10.77.0.2:6000", sendrecv(), source),
		fmt.Sprintf("%q recv %q --timeout 30s --listen :6000", sendrecv(), out))
	expectSameMedia(t, source, out)
}

// The renditions differ in size and have B-frames, and the link is too slow for the larger
// one during the first part.
func TestRenditionsChangeBothWays(t *testing.T) {
	t.Parallel()
	Need(t, "ffmpeg")
	const options = "-c:v libx264 -preset veryfast -g 25 -sc_threshold 0 -c:a aac -b:a 32k "
	high := encode(t, "high.mp4", 16, options+"-vf noise=alls=30:allf=t -b:v 600k -maxrate 600k -bufsize 200k")
	low := encode(t, "low.mkv", 16,
		options+"-an -vf noise=alls=60:allf=t,scale=128:96 -b:v 250k -maxrate 250k -bufsize 100k")
	out := filepath.Join(t.TempDir(), "out.mp4")
	acrossBadlink(t, "--rate 500k@0s,10M@6s --delay 25ms --queue 300ms",
		fmt.Sprintf("%q send %q --rendition %q --latency 2s --to 10.77.0.2:6000", sendrecv(), high, low),
		fmt.Sprintf("%q recv %q --listen :6000", sendrecv(), out))

	origins := map[string]string{}
	for name, path := range map[string]string{"high": high, "low": low} {
		for _, f := range frameHashes(t, path, "v") {
			origins[f.md5] = name
		}
	}
	var shown []string
	for _, f := range frameHashes(t, out, "v") {
		shown = append(shown, origins[f.md5])
	}
	count, changes := len(shown), slices.Compact(shown)
	if count < 360 || len(changes) < 3 || slices.Contains(changes, "") {
		t.Errorf("%d frames of 400, from %q", count, changes)
	}
	expectSameFrames(t, "a", frameHashes(t, high, "a"), frameHashes(t, out, "a"), 0)
}
