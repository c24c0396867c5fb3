// Package firefox drives a headless Firefox for tests, by its Marionette protocol.
package firefox

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// patience bounds each wait, on a machine that may be busy.
const patience = time.Minute

// preferences keep the browser from calling anybody, and give it a fake camera. ICE keeps its defaults, except
// that it uses no mDNS.
var preferences = []string{
	`"marionette.port", 0`,
	`"network.dns.disabled", true`,
	`"network.proxy.type", 0`,
	`"network.captive-portal-service.enabled", false`,
	`"network.connectivity-service.enabled", false`,
	`"toolkit.telemetry.enabled", false`,
	`"toolkit.telemetry.unified", false`,
	`"datareporting.healthreport.uploadEnabled", false`,
	`"datareporting.policy.dataSubmissionEnabled", false`,
	`"app.update.enabled", false`,
	`"app.update.auto", false`,
	`"app.normandy.enabled", false`,
	`"extensions.update.enabled", false`,
	`"media.gmp-manager.updateEnabled", false`,
	`"browser.safebrowsing.malware.enabled", false`,
	`"browser.safebrowsing.phishing.enabled", false`,
	`"dom.push.connection.enabled", false`,
	`"dom.ipc.processPrelaunch.enabled", false`,
	`"media.peerconnection.ice.obfuscate_host_addresses", false`,
	`"media.navigator.streams.fake", true`,
	`"media.navigator.permission.disabled", true`,
}

// A Page is the one tab of a browser that ends with the test.
type Page struct {
	t       testing.TB
	conn    net.Conn
	replies *bufio.Reader
	id      int
}

type object = map[string]any

// Open starts a browser. Run it within testenv.Isolated: Firefox sends WebRTC only from addresses beyond loopback.
func Open(t testing.TB) *Page {
	t.Helper()
	testenv.Need(t, "firefox-esr")
	profile := testenv.Must(os.MkdirTemp("", "firefox"))
	script := "user_pref(" + strings.Join(preferences, ");\nuser_pref(") + ");\n"
	testenv.Check(t, os.WriteFile(filepath.Join(profile, "user.js"), []byte(script), 0o600))
	cmd := exec.Command("firefox-esr", "--headless", "--marionette", "--no-remote", "--profile", profile)
	cmd.Env = append(os.Environ(), "HOME="+profile, "MOZ_CRASHREPORTER_DISABLE=1")
	testenv.Check(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // its other processes follow
		_ = cmd.Wait()
		_ = os.RemoveAll(profile)
	})

	p := &Page{t: t}
	p.await("Firefox listens", func() bool {
		port, err := os.ReadFile(filepath.Join(profile, "MarionetteActivePort"))
		if err == nil {
			p.conn, err = net.Dial("tcp", "127.0.0.1:"+strings.TrimSpace(string(port)))
		}
		return err == nil
	})
	t.Cleanup(func() { _ = p.conn.Close() })
	p.replies = bufio.NewReader(p.conn)
	p.read() // the greeting
	p.call("WebDriver:NewSession", object{})
	return p
}

// read returns a message, which on the wire follows its length and a colon.
func (p *Page) read() []byte {
	p.t.Helper()
	testenv.Check(p.t, p.conn.SetReadDeadline(time.Now().Add(patience)))
	length, err := p.replies.ReadString(':')
	testenv.Check(p.t, err)
	message := make([]byte, testenv.Must(strconv.Atoi(strings.TrimSuffix(length, ":"))))
	testenv.Must(io.ReadFull(p.replies, message))
	return message
}

func (p *Page) call(command string, parameters object) json.RawMessage {
	p.t.Helper()
	p.id++
	message := testenv.Must(json.Marshal([]any{0, p.id, command, parameters}))
	testenv.Must(fmt.Fprintf(p.conn, "%d:%s", len(message), message))
	var reply [4]json.RawMessage // its type, the ID, an error and a result
	testenv.Check(p.t, json.Unmarshal(p.read(), &reply))
	if string(reply[2]) != "null" {
		p.t.Fatalf("%s: %s", command, reply[2])
	}
	return reply[3]
}

// Load opens url.
func (p *Page) Load(url string) {
	p.t.Helper()
	p.call("WebDriver:Navigate", object{"url": url})
}

// Eval returns the value of a JavaScript expression. That sees the document, but not the page's own variables.
func Eval[T any](p *Page, expression string) T {
	p.t.Helper()
	var reply struct{ Value T }
	result := p.call("WebDriver:ExecuteScript", object{"script": "return (" + expression + ")", "args": []string{}})
	testenv.Check(p.t, json.Unmarshal(result, &reply))
	return reply.Value
}

// Await waits until a JavaScript condition holds.
func (p *Page) Await(condition string) {
	p.t.Helper()
	p.await(condition, func() bool { return Eval[bool](p, "Boolean("+condition+")") })
}

func (p *Page) await(what string, holds func() bool) {
	p.t.Helper()
	for began := time.Now(); !holds(); time.Sleep(100 * time.Millisecond) {
		if time.Since(began) < patience/2 {
			continue
		}
		if p.replies != nil {
			p.t.Logf("the page says:\n%s", Eval[string](p, "document.body.innerText"))
		}
		p.t.Fatalf("never: %s", what)
	}
}
