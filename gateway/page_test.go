package gateway

import (
	"context"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/chromium"
	"github.com/dccpmedia/dccpmedia/internal/testkit/gatewaytest"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/negotiator"
)

const (
	clipRate   = 25
	numberBits = 12
	// vp8Options give 10 s between keyframes, which is x264's default too.
	vp8Options = "-c:v libvpx -deadline realtime -cpu-used 8 -g 250 -keyint_min 250 -c:a libopus -compression_level 0"
)

// numberedClip has ffmpeg make a file in which each picture shows its number, as a row of black and white squares.
// The left channel has a tone of 440 Hz, and the right one of 1760 Hz.
func numberedClip(t *testing.T, name string, seconds int, options string) string {
	t.Helper()
	squares := "drawbox=0:0:96:8:black:fill"
	for bit := range numberBits {
		squares += fmt.Sprintf(",drawbox=%d:0:8:8:white:fill:enable='bitand(n,%d)'", 8*bit, 1<<bit)
	}
	path := filepath.Join(t.TempDir(), name)
	arguments := fmt.Sprintf("-v error -f lavfi -i testsrc=s=160x96:r=%d -f lavfi -i sine=440:r=48000 "+
		"-f lavfi -i sine=1760:r=48000 -filter_complex [0]%s,format=yuv420p;[1][2]join -t %d %s",
		clipRate, squares, seconds, options)
	Run(t, "ffmpeg", append(strings.Fields(arguments), path)...)
	return path
}

// play publishes a file over DCCP-UDP at "host:port/name", and returns when it began.
func play(t *testing.T, target, path string) (began time.Time, stop func()) {
	t.Helper()
	in := Must(media.Open(path, nil))
	var tracks []negotiator.Track
	for _, described := range in.Tracks() {
		tracks = append(tracks, track{kind: described.Kind(), codec: described.Codec}.sent())
	}
	session, err := gatewaytest.Call(t.Context(), target, patient, tracks...)
	Check(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	began = time.Now()
	go func() {
		defer close(done)
		_ = media.Play(ctx, session, in, nil)
		_ = session.Close()
		_ = in.Close()
	}()
	stop = func() {
		cancel()
		<-done
	}
	t.Cleanup(stop)
	return began, stop
}

// probes let a test see and hear what the page plays.
const probes = `
addEventListener('loadeddata', () => {
	window.first ??= {took: performance.now(), number: video.videoWidth && shownNumber(),
		asked: performance.timeOrigin};
}, true);

function shownNumber() {
	const canvas = new OffscreenCanvas(160, 96).getContext('2d');
	canvas.drawImage(video, 0, 0, 160, 96);
	let number = 0;
	for (let bit = 0; bit < 12; bit++) number |= (canvas.getImageData(8 * bit + 4, 4, 1, 1).data[1] > 128) << bit;
	return number;
}

// heardTones returns the loudest frequency in each channel, or zero for silence.
async function heardTones() {
	if (!window.ears) {
		const audio = new AudioContext(), channels = audio.createChannelSplitter(2);
		video.muted = false;
		const source = video.srcObject ?
			audio.createMediaStreamSource(video.srcObject) : audio.createMediaElementSource(video);
		source.connect(channels);
		source.connect(audio.destination);
		window.ears = [0, 1].map(i => channels.connect(audio.createAnalyser(), i));
	}
	return ears.map(ear => {
		const levels = new Float32Array(ear.frequencyBinCount);
		ear.getFloatFrequencyData(levels);
		const peak = Math.max(...levels);
		return peak < -60 ? 0 : levels.indexOf(peak) * ear.context.sampleRate / ear.fftSize;
	});
}`

// A viewing is the page on a numbered clip that began at a known time.
type viewing struct {
	*testing.T
	page  *chromium.Page
	began time.Time
}

func (v viewing) open(url, transport string) {
	v.Helper()
	v.page.Load(url)
	v.page.Await(`state() === 'live' && $('stats').textContent.includes('` + transport + `')`)
}

// sight is what the page shows at one time.
type sight struct{ Number, Shown, Milliseconds float64 }

func (v viewing) look() sight {
	return chromium.Eval[sight](v.page, `(q => ({number: shownNumber(), milliseconds: Date.now(),
		shown: q.totalVideoFrames - q.droppedVideoFrames}))(video.getVideoPlaybackQuality())`)
}

// behind returns how many seconds ago the publisher sent a picture.
func (v viewing) behind(s sight) float64 {
	return (s.Milliseconds-float64(v.began.UnixMilli()))/1000 - s.Number/clipRate
}

// expectSmooth wants 4 s in which the page shows 95% of the frames, and is under 2 s behind. A busy machine can
// spoil any one such stretch, but nothing makes a page that drops frames or lags pass one.
func (v viewing) expectSmooth() {
	v.Helper()
	eventually(v.T, "the page plays smoothly", func() bool {
		before := v.look()
		if v.behind(before) >= 2 {
			return false
		}
		time.Sleep(4 * time.Second)
		after := v.look()
		sent := clipRate * (after.Milliseconds - before.Milliseconds) / 1000
		shown, behind := after.Shown-before.Shown, v.behind(after)
		v.Logf("it showed %.0f frames while %.0f were sent, and is %.2f s behind", shown, sent, behind)
		return shown >= 0.95*sent && behind > -0.1 && behind < 2
	})
}

func (v viewing) expectStereo() {
	v.Helper()
	eventually(v.T, "each channel has its tone", func() bool {
		tones := chromium.Eval[[2]float64](v.page, "heardTones()")
		return math.Abs(tones[0]-440) < 40 && math.Abs(tones[1]-1760) < 40
	})
}

// expectQuickStart joins well between two keyframes. The first picture must be from before the page's request, which
// shows that it did not wait for the next keyframe. It must come within 1 s, unless the machine stalled meanwhile.
// The page must then catch up.
func (v viewing) expectQuickStart(url, transport string) {
	v.Helper()
	eventually(v.T, "a picture within 1 s", func() bool {
		v.page.Load("about:blank")
		age := time.Since(v.began) % (10 * time.Second)
		if age < 3*time.Second || age > 8*time.Second {
			return false
		}
		longestStall := watchStalls()
		v.open(url, transport)
		stall := longestStall()
		first := chromium.Eval[struct{ Took, Number, Asked float64 }](v.page, "first")
		wasKept := v.behind(sight{Number: first.Number, Milliseconds: first.Asked}) > 1
		v.Logf("%.1f s after a keyframe, picture %.0f took %.0f ms; the machine stalled for %v",
			age.Seconds(), first.Number, first.Took, stall.Round(time.Millisecond))
		return wasKept && (first.Took < 1000 || stall > harmlessStall)
	})
	eventually(v.T, "it catches up", func() bool { return v.behind(v.look()) < 1 })
	v.Logf("it is under 1 s behind after %.0f ms", chromium.Eval[float64](v.page, "performance.now()"))
}

// withoutUDP mounts a server under a prefix, and points its answers at a socket that never replies.
func withoutUDP(t *testing.T, s *testServer) (prefix string) {
	hole := Must(net.ListenPacket("udp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = hole.Close() })
	candidate := regexp.MustCompile(`\d+ typ host`)
	misdirect := func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			w = rewriter{w, candidate, fmt.Sprint(hole.LocalAddr().(*net.UDPAddr).Port, " typ host")}
		}
		s.ServeHTTP(w, r)
	}
	front := httptest.NewServer(http.StripPrefix("/tv", http.HandlerFunc(misdirect)))
	t.Cleanup(func() {
		front.CloseClientConnections()
		front.Close()
	})
	return front.URL + "/tv"
}

type rewriter struct {
	http.ResponseWriter
	old *regexp.Regexp
	new string
}

func (r rewriter) Write(b []byte) (int, error) {
	_, err := io.WriteString(r.ResponseWriter, r.old.ReplaceAllString(string(b), r.new))
	return len(b), err
}

func TestOrdinaryStreamsPlayInABrowser(t *testing.T) {
	RealTime(t)
	Need(t, "chromium", "ffmpeg")
	const seconds = 120 // for a machine so busy that stretches must be tried again
	ordinary, vp8 := numberedClip(t, "default.mp4", seconds, ""), numberedClip(t, "vp8.webm", seconds, vp8Options)
	page := chromium.Open(t, "about:blank")
	page.Inject(probes)
	s := serve(t, nil)
	edge := serve(t, &Config{Upstream: s.address})
	direct, blocked := "http://"+s.address, withoutUDP(t, s)

	t.Run("the default MP4", func(t *testing.T) {
		began, _ := play(t, s.address+"/mp4", ordinary)
		v := viewing{t, page.For(t), began}
		v.open(direct+"/mp4", "HTTP")
		v.expectStereo()
		v.expectSmooth()
		v.expectQuickStart(blocked+"/mp4", "HTTP")
		v.expectStereo()
		v.expectSmooth()
		v.expectQuickStart("http://"+edge.address+"/mp4", "HTTP")
	})
	t.Run("VP8 with Opus", func(t *testing.T) {
		began, _ := play(t, s.address+"/vp8", vp8)
		v := viewing{t, page.For(t), began}
		v.expectQuickStart(direct+"/vp8", "WebRTC")
		v.expectStereo()
		v.open(blocked+"/vp8", "HTTP")
		v.expectStereo()
		eventually(t, "it is near the live edge", func() bool { return v.behind(v.look()) < 2 })
		v.expectQuickStart("http://"+edge.address+"/vp8", "WebRTC")
	})
	for transport, source := range map[string]string{"HTTP": ordinary, "WebRTC": vp8} {
		t.Run("sound alone over "+transport, func(t *testing.T) {
			sound := filepath.Join(t.TempDir(), "sound.mp4")
			Run(t, "ffmpeg", "-v", "error", "-i", source, "-vn", "-c", "copy", sound)
			began, _ := play(t, s.address+"/"+transport, sound)
			v := viewing{t, page.For(t), began}
			v.open(direct+"/"+transport, transport)
			v.expectStereo()
		})
	}
}

func TestThePageInABrowserWorksByKeyboardAndSaysItsState(t *testing.T) {
	RealTime(t)
	Need(t, "chromium", "ffmpeg")
	clip := numberedClip(t, "short.webm", 40, vp8Options)
	s := serve(t, &Config{WatchToken: "see"})
	page := chromium.Open(t, "http://"+s.address+"/live#token=W%x")
	says := func(text string) {
		t.Helper()
		page.Await(`document.body.innerText.includes('` + text + `')`)
	}
	says("The token is wrong")
	page.Type("see\r")
	says("Waiting for the stream")
	_, stop := play(t, s.address+"/live", clip)
	says("Turn on sound")
	page.Await(`state() === 'live'`)
	chromium.Eval[bool](page, `$('sound').focus()`)
	page.Type("\r\t\r")
	page.Await(`!video.muted && $('panel').innerText.includes('video/VP8')`)

	page.Resize(375, 667)
	fits := `[...document.querySelectorAll('button, h1, p, aside')].map(e => e.getBoundingClientRect())
		.every(box => box.left >= 0 && box.right <= 375 && box.bottom <= 667) && video.clientWidth === 375 &&
		$('panel').getBoundingClientRect().bottom <= $('sound').getBoundingClientRect().top`
	chromium.Eval[bool](page, `video.muted = true`) // which gives the widest button
	says("Turn on sound")
	page.Await(fits)
	stop()
	says("The stream has ended")

	page.Load("http://" + s.address + "/")
	says("The list needs a token")
	play(t, s.address+"/a%2Fb", clip)
	page.Type("see\r")
	says("VP8 and Opus")
	chromium.Eval[bool](page, `document.links[0].click()`)
	eventually(t, "the link plays", func() bool { return s.Streams()[0].Subscribers == 1 })
	page.Await(`state() === 'live' && $('name').textContent === 'a/b'`)
}
