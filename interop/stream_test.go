package interop

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func TestSampleAcrossAnEmulatedLink(t *testing.T) {
	t.Parallel()
	source, out := Samples(t, "samples/media/h264_aac_bbb_10s.mp4")[0], filepath.Join(t.TempDir(), "out.mp4")
	acrossBadlink(t, "--rate 10M --delay 25ms",
		fmt.Sprintf("%q send %q --to 10.77.0.2:6000", sendrecv(), source),
		fmt.Sprintf("%q recv %q --listen :6000", sendrecv(), out))
	expectSameMedia(t, source, out)

	// With no options, ffmpeg's whole listing of pictures and decoded sound is the same.
	listing := func(path string) string { return Run(t, "ffmpeg", "-v", "error", "-i", path, "-f", "framemd5", "-") }
	if listing(out) != listing(source) {
		t.Error("ffmpeg's framemd5 listings differ")
	}
}

func TestTsharkReadsTheCapture(t *testing.T) {
	t.Parallel()
	Need(t, "tshark")
	capture := filepath.Join(t.TempDir(), "demo.pcap")
	Run(t, sendrecv(), "demo", "--pcap", capture)

	if bad := tshark(t, capture, "!dccp || _ws.malformed || _ws.expert.severity >= warning || "+
		"dccp.checksum.status != 1 || ip.checksum.status != 1", "frame.number"); len(bad) > 0 {
		t.Errorf("tshark faults packets %v", bad)
	}
	types := tshark(t, capture, "dccp.checksum.status == 1", "dccp.type")
	for _, want := range []string{"0", "1", "2", "3", "4", "7"} {
		if !slices.Contains(types, want) {
			t.Errorf("packet types %v lack %s", types, want)
		}
	}
	feedback := tshark(t, capture,
		"dccp.ccid3_receive_rate > 0 && dccp.ccid3_loss_event_rate && dccp.option_type == 193 && dccp.elapsed_time",
		"frame.number")
	counters := tshark(t, capture, "dccp.type == 2 || dccp.type == 4", "dccp.ccval")
	if len(feedback) < 20 || len(counters) < 8 {
		t.Errorf("%d feedback packets, and the window counter takes the values %v", len(feedback), counters)
	}
}
