package interop

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

const (
	fallbackNote = "the peer does not take --ccid live, so the connection uses CCID 3"
	liveAdvice   = "--ccid live would help"
)

// statsLine is what the live CCID adds to a line of --stats.
type statsLine struct {
	CCID, Limit string
	Lost        int `json:"packets_lost"`
	RandomLost  int `json:"packets_lost_at_random"`
}

func readStats(t *testing.T, path string) (lines []statsLine) {
	t.Helper()
	for text := range strings.Lines(string(Must(os.ReadFile(path)))) {
		var line statsLine
		Check(t, json.Unmarshal([]byte(text), &line))
		lines = append(lines, line)
	}
	return lines
}

// awaitData waits until something has been written to a file.
func awaitData(t *testing.T, path string) {
	t.Helper()
	for giveUp := time.Now().Add(30 * time.Second); time.Now().Before(giveUp); time.Sleep(20 * time.Millisecond) {
		if info, err := os.Stat(path); err == nil && info.Size() > 0 {
			return
		}
	}
	t.Fatalf("%s stays empty", path)
}

func expectSaid(t *testing.T, log, text string, times int) {
	t.Helper()
	if n := strings.Count(log, text); n != times {
		t.Errorf("it said %q %d times, want %d:\n%s", text, n, times, log)
	}
}

// One end asks for the live CCID. The other has no flag, and is today's program or the released one.
func TestLiveIsUsedOrFallsBack(t *testing.T) {
	source := encode(t, "clip.mp4", 0.4, "-c:v libx264 -g 5 -an")
	want := frameHashes(t, source, "v")
	roles := []string{"sends and calls", "sends and listens", "receives and calls", "receives and listens"}
	tests := map[string]func(*testing.T){}
	for ccid, peer := range map[string]string{"live": sendrecv(), "3": buildReleased(t)} {
		for _, role := range roles {
			tests[fmt.Sprintf("it %s, and gets CCID %s", role, ccid)] = func(t *testing.T) {
				recording, stats := filepath.Join(t.TempDir(), "out.mp4"), filepath.Join(t.TempDir(), "stats")
				ours, theirs := []string{"send", source}, []string{"recv", recording}
				if strings.HasPrefix(role, "receives") {
					ours, theirs = theirs, ours
				}
				asking := command(t, append(ours, "--ccid", "live", "--latency", "10s", "--stats", stats)...)
				other := exec.CommandContext(t.Context(), peer, theirs...)
				var log, otherLog string
				if strings.HasSuffix(role, "calls") {
					log, otherLog = meet(t, asking, other)
				} else {
					otherLog, log = meet(t, other, asking)
				}
				expectSameFrames(t, "v", want, frameHashes(t, recording, "v"), 0)
				expectSaid(t, log, fallbackNote, map[string]int{"live": 0, "3": 1}[ccid])
				expectSaid(t, otherLog, fallbackNote, 0)
				if got := readStats(t, stats)[0].CCID; got != ccid {
					t.Errorf("the call had CCID %q", got)
				}
			}
		}
	}
	sideBySide(t, tests)
}

// Linux refuses a CCID that it lacks only if it is offered no other.
func TestLiveFallsBackWithLinux(t *testing.T) {
	NeedRoot(t)
	Need(t, "qemu-system-x86_64")
	for name, c := range map[string]struct {
		linuxServes bool
		flags       []string
		notes       int
	}{
		"we call":               {true, []string{"--ccid", "live"}, 1},
		"we listen":             {false, []string{"--ccid", "live"}, 1},
		"we call with defaults": {true, nil, 0},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			linux, ours := againstLinux(t, c.linuxServes, nil, c.flags)
			if linux.End != "close" || linux.Received != 200 || linux.TxCCID != 3 || linux.RxCCID != 3 ||
				ours.CCID != "3" || ours.Received != 200 {
				t.Errorf("Linux: %+v; ours: %+v", linux, ours)
			}
			expectSaid(t, ours.log, fallbackNote, c.notes)
		})
	}
}

func TestLiveThroughTheGateway(t *testing.T) {
	t.Parallel()
	source := encode(t, "clip.mp4", 1, "-c:v libx264 -g 5 -an")
	for name, c := range map[string]struct {
		gateway, ends []string
		ccid          string
		logged        int
	}{
		"the ends ask":     {nil, []string{"--ccid", "live"}, "live", 0},
		"the gateway asks": {[]string{"--ccid", "live"}, nil, "live", 0},
		"the ends refuse":  {[]string{"--ccid", "live"}, []string{"--ccid", "3"}, "3", 1},
	} {
		t.Run(name, func(t *testing.T) {
			g, dir := startGateway(t, c.gateway...), t.TempDir()
			sent, received := filepath.Join(dir, "sent"), filepath.Join(dir, "received")
			stream := g.address + "/feed"
			launchEnd := func(args ...string) *process { return launch(t, append(args, c.ends...)...) }
			sender := launchEnd("send", source, "--loop", "--to", stream, "--stats", sent)
			g.await(t, "published over")
			recording := filepath.Join(dir, "out.mp4")
			viewer := launchEnd("recv", recording, "--from", stream, "--stats", received)
			g.await(t, "subscriber joined")
			awaitData(t, recording)
			sender.interrupt(t)
			viewer.expect(t, 0)
			g.interrupt(t)
			for _, stats := range []string{sent, received} {
				if got := readStats(t, stats)[0].CCID; got != c.ccid {
					t.Errorf("%s: CCID %q, want %s", filepath.Base(stats), got, c.ccid)
				}
			}
			for _, role := range []string{"publisher", "subscriber"} {
				expectSaid(t, g.log.String(), role+" does not take the live CCID, and has CCID 3", c.logged)
			}
		})
	}
}

// A feed of 2 Mbit/s meets random loss, or a link that is too slow for it.
func TestTheSenderSaysWhatHoldsItBack(t *testing.T) {
	t.Parallel()
	source := encode(t, "in.ts", 2,
		"-an -c:v libx264 -preset ultrafast -g 12 -vf noise=alls=60:allf=t -b:v 2M -maxrate 2M -bufsize 300k")
	const lossy = "--rate 10M --delay 25ms --queue 300ms --loss 5%"
	// run returns the sender's messages, its report and its statistics. The feed loops for a number of
	// seconds, or until the advice, and then for three more.
	run := func(t *testing.T, link, ccid string, seconds int) (log, page string, stats []statsLine) {
		dir := t.TempDir()
		send := fmt.Sprintf("%q send %q --loop --ccid %s --stats stats --report page --to 10.77.0.2:6000",
			sendrecv(), source, ccid)
		wait := fmt.Sprintf("for i in $(seq %d); do sleep 1; grep -q -e %q log && break; done", seconds, liveAdvice)
		acrossBadlink(t, link, fmt.Sprintf("cd %q; %s 2>log & %s; sleep 3; kill -INT $!; wait $!", dir, send, wait),
			fmt.Sprintf("%q recv - --listen :6000 >/dev/null", sendrecv()))
		read := func(name string) string { return string(Must(os.ReadFile(filepath.Join(dir, name)))) }
		return read("log"), read("page"), readStats(t, filepath.Join(dir, "stats"))
	}
	sideBySide(t, map[string]func(*testing.T){
		"CCID 3 with loss": func(t *testing.T) {
			log, page, stats := run(t, lossy, "3", 60)
			expectSaid(t, log, liveAdvice, 1)
			expectSaid(t, page, liveAdvice, 1)
			if !strings.Contains(page, "CCID 3; what limited the rate, by share of the time: ") ||
				stats[len(stats)-1].RandomLost != 0 {
				t.Errorf("statistics %+v, with the log\n%s", stats, log)
			}
		},
		"CCID 3 on a full link": func(t *testing.T) {
			log, _, _ := run(t, "--rate 1M --delay 25ms --queue 300ms", "3", 7)
			expectSaid(t, log, liveAdvice, 0)
			expectSaid(t, log, "frames shed", 2) // in the stream's summary, and in the verdict
		},
		"live with loss": func(t *testing.T) {
			log, page, stats := run(t, lossy, "live", 4)
			expectSaid(t, log, liveAdvice, 0)
			last := stats[len(stats)-1]
			if last.Limit == "" || last.RandomLost < last.Lost/2 || last.RandomLost == 0 ||
				!strings.Contains(log, "  limit ") || !strings.Contains(log, "  random loss ") ||
				!strings.Contains(page, fmt.Sprint(last.RandomLost, " lost packets were judged random")) {
				t.Errorf("statistics %+v, with the log\n%s", last, log)
			}
		},
	})
}
