// Package chromium drives a headless browser for tests, by the DevTools protocol on a pipe.
package chromium

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"image"
	"image/png"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// patience bounds each wait, on a machine that may be busy.
const patience = time.Minute

// The browser reaches nothing but loopback: no names resolve, and WebRTC uses no mDNS.
const flags = `--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
	--disable-component-update --disable-sync --disable-dev-shm-usage --no-proxy-server
	--remote-debugging-pipe --window-size=900,800
	--disable-features=WebRtcHideLocalIpsWithMdns,MediaRouter --allow-loopback-in-peer-connection --mute-audio
	--use-fake-device-for-media-stream --use-fake-ui-for-media-stream --autoplay-policy=no-user-gesture-required`

// A Page is the one tab of a browser that ends with the test.
type Page struct {
	t       testing.TB
	in, out *os.File
	replies *bufio.Reader
	id      int
	session string
}

type object = map[string]any

// Open starts a browser with a fake camera and microphone, and loads url.
func Open(t testing.TB, url string, moreFlags ...string) *Page {
	t.Helper()
	testenv.Need(t, "chromium")
	profile := testenv.Must(os.MkdirTemp("", "chromium"))
	args := append(strings.Fields(flags), "--user-data-dir="+profile,
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // it does not start as root otherwise
	}
	theirIn, in, err := os.Pipe()
	testenv.Check(t, err)
	out, theirOut, err := os.Pipe()
	testenv.Check(t, err)
	cmd := exec.Command("chromium", append(args, moreFlags...)...)
	cmd.ExtraFiles = []*os.File{theirIn, theirOut}
	testenv.Check(t, cmd.Start())
	_, _ = theirIn.Close(), theirOut.Close()
	t.Cleanup(func() {
		_ = in.Close() // which tells the browser to end
		defer time.AfterFunc(10*time.Second, func() { _ = cmd.Process.Kill() }).Stop()
		_ = cmd.Wait()
		_ = out.Close()
		_ = os.RemoveAll(profile)
	})

	p := &Page{t: t, in: in, out: out, replies: bufio.NewReader(out)}
	var ids struct{ TargetID, SessionID string }
	p.call("Target.createTarget", object{"url": "about:blank"}, &ids)
	p.call("Target.attachToTarget", object{"targetId": ids.TargetID, "flatten": true}, &ids)
	p.session = ids.SessionID
	p.call("Page.enable", object{}, &ids)
	p.Load(url)
	return p
}

// For returns the page for a subtest to use, until that ends.
func (p *Page) For(t testing.TB) *Page {
	parent := p.t
	p.t = t
	t.Cleanup(func() { p.t = parent })
	return p
}

// Load opens url as a new document, even if it differs from the last only in its fragment.
func (p *Page) Load(url string) {
	p.t.Helper()
	p.call("Page.navigate", object{"url": "about:blank"}, &struct{}{})
	if url != "about:blank" {
		p.call("Page.navigate", object{"url": url}, &struct{}{})
		p.Await(`location.protocol !== 'about:' && document.readyState === 'complete'`)
	}
}

// Inject has a script run at the start of each document that is loaded from now on.
func (p *Page) Inject(script string) {
	p.t.Helper()
	p.call("Page.addScriptToEvaluateOnNewDocument", object{"source": script}, &struct{}{})
}

// Resize sets the size of the window's content.
func (p *Page) Resize(width, height int) {
	p.t.Helper()
	size := object{"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false}
	p.call("Emulation.setDeviceMetricsOverride", size, &struct{}{})
}

// Type presses a key for each character of text, where "\t" is Tab and "\r" is Enter.
func (p *Page) Type(text string) {
	p.t.Helper()
	for _, c := range text {
		key := object{"type": "keyDown", "text": string(c), "key": string(c)}
		if name, ok := map[rune]string{'\t': "Tab", '\r': "Enter"}[c]; ok {
			key["key"] = name
			key["windowsVirtualKeyCode"] = c
		}
		p.call("Input.dispatchKeyEvent", key, &struct{}{})
		key["type"] = "keyUp"
		p.call("Input.dispatchKeyEvent", key, &struct{}{})
	}
}

func (p *Page) call(method string, params object, result any) {
	p.t.Helper()
	p.id++
	command := object{"id": p.id, "method": method, "params": params}
	if p.session != "" {
		command["sessionId"] = p.session
	}
	testenv.Must(p.in.Write(append(testenv.Must(json.Marshal(command)), 0)))
	testenv.Check(p.t, p.out.SetReadDeadline(time.Now().Add(patience)))
	for {
		message, err := p.replies.ReadBytes(0)
		if err != nil {
			p.t.Fatalf("%s: the browser does not answer: %v", method, err)
		}
		var reply struct {
			ID            int
			Result, Error json.RawMessage
		}
		testenv.Check(p.t, json.Unmarshal(message[:len(message)-1], &reply))
		if reply.ID != p.id {
			continue // an event
		}
		if reply.Error != nil {
			p.t.Fatalf("%s: %s", method, reply.Error)
		}
		testenv.Check(p.t, json.Unmarshal(reply.Result, result))
		return
	}
}

// Eval returns the value of a JavaScript expression, which may use await.
func Eval[T any](p *Page, expression string) T {
	p.t.Helper()
	var reply struct {
		Result           struct{ Value T }
		ExceptionDetails json.RawMessage
	}
	p.call("Runtime.evaluate", object{"expression": fmt.Sprintf("(async () => (%s))()", expression),
		"awaitPromise": true, "returnByValue": true}, &reply)
	if reply.ExceptionDetails != nil {
		p.t.Fatalf("%s: %s", expression, reply.ExceptionDetails)
	}
	return reply.Result.Value
}

// Await waits until a JavaScript condition holds.
func (p *Page) Await(condition string) {
	p.t.Helper()
	for began := time.Now(); !Eval[bool](p, "Boolean("+condition+")"); time.Sleep(100 * time.Millisecond) {
		if time.Since(began) > patience {
			p.t.Fatalf("%s never held; the page says:\n%s", condition, Eval[string](p, "document.body.innerText"))
		}
	}
}

// Screenshot returns the window's content.
func (p *Page) Screenshot() image.Image {
	p.t.Helper()
	var reply struct{ Data []byte }
	p.call("Page.captureScreenshot", object{}, &reply)
	return testenv.Must(png.Decode(bytes.NewReader(reply.Data)))
}
