package interop

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// The negotiator's tests run every combination on the simulated network. Here the
// program runs each security mode with each CCID, and takes turns with the rest.
func TestModesOnRealSockets(t *testing.T) {
	source := filepath.Join(t.TempDir(), "clip.mp4")
	Run(t, "ffmpeg", "-v", "error", "-i", "../cmd/sendrecv/demo.mp4", "-t", "0.5", "-c:v", "libx264",
		"-bf", "0", "-c:a", "aac", source)
	clip := Must(os.ReadFile(source))
	sample := clip[bytes.Index(clip, []byte("mdat"))+1500:][:16] // within the first picture
	for i, security := range []string{"dtls-srtp", "dtls", "sdes", "none"} {
		for j, ccid := range []string{"3", "3-thin", "2"} {
			mux, senderListens := []string{"--no-bundle=false", "--no-bundle", "--no-rtcp-mux"}[(i+j)%3], (i+j)%2 == 1
			t.Run(fmt.Sprint(security, " ", ccid, " ", mux, " ", senderListens), func(t *testing.T) {
				t.Parallel()
				out, capture := filepath.Join(t.TempDir(), "out.mp4"), filepath.Join(t.TempDir(), "wire.pcap")
				listener, caller := []string{"recv", out}, []string{"send", source, "--to"}
				if senderListens {
					listener, caller = []string{"send", source}, []string{"recv", out, "--from"}
				}
				address, wait := listen(t, append(listener, "--security", security)...)
				Run(t, sendrecv(), append(caller, address, "--security", security, "--ccid", ccid, mux, "--pcap",
					capture)...)
				if log := wait(); strings.Count(log, "not verified") != 1 {
					t.Errorf("the listener said\n%s", log)
				}
				expectSameMedia(t, source, out)
				wire := Must(os.ReadFile(capture))
				shown := bytes.Contains(wire, sample)
				if shown != (security == "none") || bytes.Contains(wire, []byte("RTCP")) != (mux == "--no-rtcp-mux") {
					t.Errorf("the clip shows on the wire: %v; SC:RTCP does: %v", shown,
						bytes.Contains(wire, []byte("RTCP")))
				}
			})
		}
	}
}
