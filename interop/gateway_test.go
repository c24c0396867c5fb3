package interop

import (
	"fmt"
	"image"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/chromium"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// launch starts a sendrecv command that ends with the test at the latest.
func launch(t *testing.T, args ...string) *process {
	p := &process{Cmd: command(t, args...)}
	p.start(t)
	return p
}

func (l *process) interrupt(t *testing.T) {
	t.Helper()
	Check(t, l.Process.Signal(os.Interrupt))
	l.expect(t, 0)
}

func startGateway(t *testing.T, flags ...string) *process {
	g := startListener(t, command(t, append([]string{"gateway"}, flags...)...))
	t.Cleanup(func() { _ = g.Wait() })
	return g
}

// stat is JavaScript for one figure of the page's getStats.
func stat(direction, kind, field string) string {
	return fmt.Sprintf(`([...(await session?.pc.getStats() ?? []).values()]`+
		`.find(s => s.type === '%s-rtp' && s.kind === '%s')?.%s ?? 0)`, direction, kind, field)
}

// expectColours wants each quarter of the page's video to be mostly red, green, blue or white.
func expectColours(t *testing.T, page *chromium.Page, want string) {
	t.Helper()
	box := chromium.Eval[struct{ X, Y, Width, Height float64 }](page, `$('video').getBoundingClientRect().toJSON()`)
	shot, centre := page.Screenshot(), image.Pt(int(box.X+box.Width/2), int(box.Y+box.Height/2))
	var got []string
	for _, d := range []image.Point{{-70, -70}, {70, -70}, {-70, 70}, {70, 70}} {
		r, g, b, _ := shot.At(centre.X+d.X, centre.Y+d.Y).RGBA()
		names := map[[3]uint32]string{{1, 0, 0}: "red", {0, 1, 0}: "lime", {0, 0, 1}: "blue", {1, 1, 1}: "white"}
		got = append(got, names[[3]uint32{r >> 15, g >> 15, b >> 15}])
	}
	if !slices.Equal(got, strings.Fields(want)) {
		t.Errorf("the screenshot shows %q, want %s", got, want)
	}
}

const quarters = "-vf drawbox=0:0:80:60:red:fill,drawbox=80:0:80:60:lime:fill," +
	"drawbox=0:60:80:60:blue:fill,drawbox=80:60:80:60:white:fill,noise=alls=12:allf=t -g 25 "

func TestAFileSentOverDCCPPlaysInTheBrowser(t *testing.T) {
	t.Parallel()
	Need(t, "chromium", "ffmpeg")
	const name = `<img src=x onerror="document.title=1"> é`
	g := startGateway(t, "--watch-token", "see")
	stream := g.address + "/" + url.PathEscape(name)
	page := chromium.Open(t, "http://"+stream+"#token=see")
	page.Await(`$('status').textContent.includes('Waiting for the stream')`)
	if shown := chromium.Eval[string](page, `document.images.length ? '' : $('name').textContent`); shown != name {
		t.Errorf("the page names the stream %q", shown)
	}

	chromium.Eval[bool](page, `$('video').muted = false`) // or its sound is not measured

	// With Opus it plays by WebRTC, and with AAC over HTTP.
	turned, turnedAAC := filepath.Join(t.TempDir(), "opus.mp4"), filepath.Join(t.TempDir(), "aac.mp4")
	Run(t, "ffmpeg", "-v", "error", "-i", encode(t, "aac.mp4", 1, quarters+"-c:v libx264 -bf 0 -c:a aac"),
		"-c", "copy", "-metadata:s:v", "rotate=180", turnedAAC,
		"-c:v", "copy", "-c:a", "libopus", "-metadata:s:v", "rotate=180", turned)
	for _, c := range []struct{ file, codec, colours, warning string }{
		{encode(t, "h264.mkv", 1, quarters+"-c:v libx264 -bf 0 -c:a libopus"), "video/H264", "red lime blue white", ""},
		{encode(t, "vp8.webm", 1, quarters+"-c:v libvpx -deadline realtime -c:a libopus"), "video/VP8",
			"red lime blue white", ""},
		{encode(t, "vp9.webm", 1, quarters+"-c:v libvpx-vp9 -deadline realtime -c:a libopus"), "video/VP9",
			"red lime blue white", ""},
		{encode(t, "av1.webm", 1, quarters+"-c:v libaom-av1 -usage realtime -cpu-used 8 -c:a libopus"),
			"video/AV1", "red lime blue white", ""},
		{turned, "video/H264", "white blue lime red", ""},
		{turnedAAC, "H.264, AAC", "white blue lime red", "no sound"},
	} {
		sender := launch(t, "send", c.file, "--loop", "--to", stream)
		decoded, heard := stat("inbound", "video", "framesDecoded"), stat("inbound", "audio", "totalAudioEnergy")
		if c.warning != "" {
			decoded, heard = "video.getVideoPlaybackQuality().totalVideoFrames", "video.webkitAudioDecodedByteCount"
		}
		page.Await(`state() === 'live' && $('stats').textContent.includes('` + c.codec + `') && ` + decoded + " > 0")
		first := chromium.Eval[int](page, decoded)
		page.Await(fmt.Sprint(decoded, " >= ", first+15))
		t.Logf("%s: framesDecoded rose from %d to %d", filepath.Base(c.file), first, chromium.Eval[int](page, decoded))
		expectColours(t, page, c.colours)
		page.Await(heard + " > 0")
		warning := chromium.Eval[string](page, `$('warning').textContent`)
		if !strings.Contains(warning, c.warning) || c.warning == "" && warning != "" {
			t.Errorf("%s: the page warns %q, want %q", c.file, warning, c.warning)
		}
		sender.interrupt(t)
		page.Await(`$('status').textContent.includes('The stream has ended') && !$('stats').textContent`)
	}

	sender := launch(t, "send", encode(t, "b.mp4", 1, "-an -c:v libx264 -bf 2"), "--loop", "--to", stream)
	if remedy := g.await(t, "has B-frames"); !strings.Contains(remedy, "-bf 0") {
		t.Errorf("the warning names no remedy: %s", remedy)
	}
	if said := sender.await(t, "the gateway says: "); !strings.Contains(said, "-bf 0") {
		t.Errorf("the publisher is told: %s", said)
	}
	page.Await(`$('warning').textContent.includes('-bf 0')`)
	sender.interrupt(t)
	if said := sender.log.String(); strings.Contains(said, "passphrase") {
		t.Errorf("the publisher is advised what a gateway refuses:\n%s", said)
	}
	g.interrupt(t)
}

// Each of the three programs is killed in turn, and started again at the same address.
func TestThePageOutlastsRestarts(t *testing.T) {
	t.Parallel()
	Need(t, "chromium", "ffmpeg")
	clip := encode(t, "vp8.webm", 1, "-g 10 -c:v libvpx -deadline realtime -c:a libopus")
	origin := startGateway(t, "--timeout", "3s")
	edge := startGateway(t, "--upstream", origin.address, "--timeout", "3s")
	kill := func(p *process) {
		Check(t, p.Process.Kill())
		_ = p.Wait()
	}
	restart := func(p *process) *process {
		kill(p)
		again := launch(t, append(slices.Clone(p.Args[1:]), "--listen", p.address)...)
		again.address = again.await(t, "listening on ")
		t.Cleanup(func() { _ = again.Wait() })
		return again
	}
	publish := func() *process { return launch(t, "send", clip, "--loop", "--to", origin.address+"/live") }
	page := chromium.Open(t, "http://"+edge.address+"/live")
	recovers := func(from string, began time.Time) {
		t.Helper()
		page.Await(`state() === 'live' && session && session !== window.before && ` +
			stat("inbound", "video", "framesDecoded") + " > 5")
		chromium.Eval[bool](page, `Boolean(window.before = session)`)
		t.Logf("live %.1f s after %s", time.Since(began).Seconds(), from)
	}
	sender := publish()
	recovers("the start", time.Now())

	recorder := launch(t, "recv", filepath.Join(t.TempDir(), "out.webm"), "--from", edge.address+"/live")
	edge.await(t, "a dccp subscriber joined")
	kill(sender)
	page.Await(`$('detail').textContent.includes('publisher broke off')`)
	if said := recorder.expect(t, 1); !strings.Contains(said, "broke off") {
		t.Errorf("the recorder says: %s", said)
	}
	sender = publish()
	recovers("the publisher's restart", time.Now())

	restart(edge)
	recovers("the edge's restart", time.Now())

	kill(sender)
	origin = restart(origin)
	sender = publish()
	recovers("the origin's restart", time.Now())
	sender.interrupt(t)
}

func TestALinkLetsFFmpegWatchOneStream(t *testing.T) {
	t.Parallel()
	g := startGateway(t, "--watch-token", "see")
	link := Run(t, sendrecv(), "gateway", "link", g.address+"/a%20b", "--watch-token", "see", "--expires", "1h")
	address, token, _ := strings.Cut(strings.TrimSpace(link), "#token=")
	source := encode(t, "in.mp4", 1, "")
	sender := launch(t, "send", source, "--loop", "--to", address)
	g.await(t, "published over")
	known := map[string]bool{}
	for _, picture := range frameHashes(t, source, "v") {
		known[picture.md5] = true
	}
	for _, format := range []string{"ts", "mp4"} {
		got := hashes(t, address+"?format="+format+"&token="+token, "-frames:v", "30")
		isUnknown := func(picture hashed) bool { return !known[picture.md5] }
		if len(got["v"]) != 30 || len(got["a"]) == 0 || slices.ContainsFunc(got["v"], isUnknown) {
			t.Errorf("%s: %d audio packets, and the pictures %v", format, len(got["a"]), got["v"])
		}
	}
	other := launch(t, "recv", filepath.Join(t.TempDir(), "out.mp4"), "--from", g.address+"/other", "--token", token)
	if said := other.expect(t, 1); !strings.Contains(said, "the token is wrong") {
		t.Errorf("for another stream: %s", said)
	}
	sender.interrupt(t)
	g.interrupt(t)
	if said := g.log.String(); !strings.Contains(said, "may publish") || strings.Contains(said, "may watch") {
		t.Errorf("the gateway does not say what is open:\n%s", said)
	}
}

func TestTheBrowsersCameraIsRecorded(t *testing.T) {
	t.Parallel()
	Need(t, "chromium", "ffmpeg")
	g, recording := startGateway(t, "--publish-token", "show"), filepath.Join(t.TempDir(), "camera.mp4")
	page := chromium.Open(t, "http://"+g.address+"/camera?publish#token=show")
	chromium.Eval[bool](page, `$('camera').click()`)
	encoded := stat("outbound", "video", "framesEncoded")
	page.Await(encoded + " > 40") // so that the recorder is late, and must ask for a keyframe

	recorder := launch(t, "recv", recording, "--from", g.address+"/camera")
	g.await(t, "a dccp subscriber joined")
	page.Await(fmt.Sprint(encoded, " > ", chromium.Eval[int](page, encoded)+60))
	if asked := chromium.Eval[int](page, stat("outbound", "video", "pliCount")); asked == 0 {
		t.Error("the browser got no request for a keyframe")
	}
	chromium.Eval[bool](page, `$('stop').click()`)
	recorder.expect(t, 0)

	complaints := Run(t, "sh", "-c", `ffmpeg -v warning -xerror -i "$0" -enc_time_base -1 -f null - 2>&1`, recording)
	if complaints != "" {
		t.Errorf("ffmpeg says: %s", complaints)
	}
	got := hashes(t, recording)
	pictures, sound := got["v"], got["a"]
	if len(pictures) < 30 || len(sound) < 50 {
		t.Fatalf("%d pictures and %d audio packets", len(pictures), len(sound))
	}
	t.Logf("%d pictures to %.2f s, %d audio packets to %.2f s",
		len(pictures), pictures[len(pictures)-1].seconds, len(sound), sound[len(sound)-1].seconds)
	g.interrupt(t)
}

// The recorder starts first, and reaches the origin over HTTPS by way of a second gateway.
func TestAFileCrossesATreeOfGateways(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	cert, key, recording := filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem"), filepath.Join(dir, "out.mp4")
	Run(t, "openssl", append(strings.Fields("req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes "+
		"-subj /CN=test -addext subjectAltName=IP:127.0.0.1"), "-out", cert, "-keyout", key)...)
	trusting := func(args ...string) *process {
		p := &process{Cmd: command(t, args...)}
		p.Env = append(os.Environ(), "SSL_CERT_FILE="+cert)
		return p
	}
	source := encode(t, "in.mp4", 3, "-c:v libx264 -g 10 -c:a aac")
	origin := startGateway(t, "--cert", cert, "--key", key, "--publish-token", "show", "--watch-token", "inner")
	edge := startListener(t,
		trusting("gateway", "--upstream", "https://"+origin.address, "--upstream-token", "inner", "--watch-token",
			"see").Cmd)

	if said := launch(t, "recv", recording, "--from", edge.address+"/live",
		"--token", "inner").expect(t, 1); !strings.Contains(said, "401): the token is wrong") {
		t.Errorf("with a wrong token: %s", said)
	}
	said := launch(t, "recv", recording, "--from", edge.address+"/live", "--token", "see", "--timeout",
		"2s").expect(t, 1)
	if !strings.Contains(said, `nobody publishes the stream "live"`) {
		t.Errorf("without a publisher: %s", said)
	}
	recorder := launch(t, "recv", recording, "--from", edge.address+"/live", "--token", "see")
	sender := trusting("send", source, "--to", "https://"+origin.address+"/live", "--token", "show")
	sender.start(t)
	sender.expect(t, 0)
	recorder.expect(t, 0)

	// However late the recorder got in, it has everything from a keyframe on.
	want, got := frameHashes(t, source, "v"), frameHashes(t, recording, "v")
	if missed := len(want) - len(got); len(got) == 0 || missed%10 != 0 {
		t.Fatalf("%d of %d pictures", len(got), len(want))
	}
	want = want[len(want)-len(got):]
	expectSameFrames(t, "v", want, got, got[0].seconds-want[0].seconds)
	edge.interrupt(t)
	origin.interrupt(t)
}

func TestTheGatewayRefusesBadFlags(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		flags  string
		status int
		reason string
	}{
		{"", 2, "give --listen"},
		{"--listen 0.0.0.0:0", 1, "--publish-token, or --open"},
		{"--listen :0 --publish-token=", 2, "--publish-token is empty"},
		{"--listen :0 --cert x", 2, "go together"},
		{"--listen :0 --cert x --key y", 1, "no such file"},
		{"--listen :0 --webrtc-ports 9-1", 2, "range of ports"},
		{"--listen :0 --embed x;script-src", 1, "https://HOST[:PORT]"},
		{"link 127.0.0.1:1/live", 2, "--watch-token"},
		{"link 127.0.0.1:1/live --publish --watch-token see", 2, "--publish-token"},
		{"link 127.0.0.1:1 --watch-token see", 2, "a stream's name"},
		{"link 127.0.0.1:1/live --watch-token see --expires -1h", 2, "at least 1s"},
		{"--listen :0 --upstream 127.0.0.1:1/name", 1, "neither HOST:PORT"},
		{"--listen :0 --stun turn:127.0.0.1:1", 1, "stun:HOST:PORT"},
	} {
		if said := launch(t, strings.Fields("gateway "+c.flags)...).expect(t, c.status); !strings.Contains(said,
			c.reason) {
			t.Errorf("%s: %s", c.flags, said)
		}
	}
}

func TestThePionExample(t *testing.T) {
	t.Parallel()
	recording := filepath.Join(t.TempDir(), "out.mkv")
	example := builder("../examples/pionleg")()
	address, wait := listen(t, "recv", recording)
	Run(t, example, address)
	if wait(); len(frameHashes(t, recording, "a")) < 25 {
		t.Errorf("the recording has %d audio packets", len(frameHashes(t, recording, "a")))
	}
}

func TestTheEmbeddingExample(t *testing.T) {
	t.Parallel()
	source, recording := encode(t, "in.mp4", 5, ""), filepath.Join(t.TempDir(), "out.mp4")
	example := &process{Cmd: exec.CommandContext(t.Context(), builder("../examples/embed")(), source)}
	example.start(t)
	response, err := http.Get(example.await(t, "open ") + "?format=mp4")
	Check(t, err)
	defer response.Body.Close()
	Check(t, os.WriteFile(recording, Must(io.ReadAll(response.Body)), 0o600))
	example.expect(t, 0)

	// The file has one keyframe, so even a viewer who is late gets all of it.
	want, got := frameHashes(t, source, "v"), frameHashes(t, recording, "v")
	if len(got) == 0 {
		t.Fatal("the viewer got no picture")
	}
	expectSameFrames(t, "v", want, got, got[0].seconds-want[0].seconds)
}
