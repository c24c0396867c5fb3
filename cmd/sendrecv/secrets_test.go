package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/internal/whip"
)

// secret serves as a key, a passphrase or a token.
const secret = "Zq7Xw2Kv9Jp4Hn6Gm8Fb3Dc5Yt1Ur0WsQx7Lz2Vk"

// expectDiscreet is expect for a run that must not print the secret.
func (p *process) expectDiscreet(t *testing.T, status int, pattern string) {
	t.Helper()
	p.expect(t, status, pattern)
	ExpectHidden(t, secret, p.stdout.String()+p.stderr.String())
}

func TestMistakenCommandLinesShowNoSecret(t *testing.T) {
	const send, gateway = "send demo.mp4 --to 127.0.0.1:1 ", "gateway --listen 127.0.0.1:0 "
	for _, c := range []struct {
		line   string // "§" stands for the secret, and "␣" for a space within an argument
		status int
		want   string
	}{
		{send + "-passphrase=§", exitUsage, "unknown flag: -passphrase;"},
		{send + "-p§", exitUsage, "unknown flag: -p;"},
		{send + "---token=§", exitUsage, "---token;"},
		{send + "--passphrase:§", exitUsage, "unknown flag: --passphrase"},
		{send + "--passphrase§", exitUsage, "unknown flag: --passphrase"},
		{send + "--token␣§", exitUsage, "unknown flag: --token"},
		{send + "--pasphrase=§", exitUsage, "unknown flag: --pasphrase;"},
		{send + "--latency --passphrase=§", exitUsage, "--latency needs a value"},
		{send + "--security --token=§", exitUsage, "--security needs a value"},
		{send + "--token §␣§", exitUsage, "one word"},
		{"send --to 127.0.0.1:1 --pcap --passphrase §", exitUsage, "--pcap needs a value"},
		{"--passphrase two § demo", exitUsage, "begin with a command"},
		{"SENDRECV_TOKEN=§ demo", exitUsage, "begin with a command"},
		{"sned demo.mp4 --passphrase §", exitUsage, `unknown command "sned"`},
		{"perf --to 127.0.0.1:1 --token=§", exitUsage, "unknown flag: --token;"},
		{gateway + "--publish-token two §", exitUsage, "takes no arguments"},
		{"gateway --listen --watch-token §", exitUsage, "--listen needs a value"},
		{gateway + "--cert cert.pem --key=-----BEGIN␣PRIVATE␣KEY-----§", exitUsage, "name files"},

		{"send demo.mp4 --to https://me:§@127.0.0.1:1/live", exitUsage, "--token"},
		{"send demo.mp4 --to §@127.0.0.1:1/live", exitUsage, "--token"},
		{"send demo.mp4 --to me:§/§@127.0.0.1:1/live", exitUsage, "HOST:PORT"},
		{"send demo.mp4 --to 127.0.0.1:1?token=§", exitUsage, "HOST:PORT"},
		{"send demo.mp4 --to 127.0.0.1:1/live#token=§ --timeout 50ms", exitFailure, "nobody answered at 127.0.0.1:1"},
		{"send demo.mp4 --to 127.0.0.1:1/%zz?token=§", exitFailure, "not a valid URL"},
		{"send demo.mp4 --listen :0?passphrase=§", exitUsage, "HOST:PORT"},
		{send + "--bind :0?passphrase=§", exitUsage, "--bind"},
		{send + "--advertise me:§@localhost", exitUsage, "--advertise"},
		{"send srt://127.0.0.1:1?passphrase=§ --to 127.0.0.1:1", exitFailure, "srt://127.0.0.1:1"},
		{"recv rtsp://me:§@127.0.0.1:1/a.mp4 --from 127.0.0.1:1 --stats -", exitFailure, "127.0.0.1:1/a.mp4"},
		{"perf --to https://127.0.0.1:1/live?token=§", exitUsage, "HOST:PORT"},
		{gateway + "--upstream https://me:§@127.0.0.1:1", exitFailure, "upstream"},
		{gateway + "--upstream 127.0.0.1:1/?token=§", exitFailure, "upstream"},
		{gateway + "--stun turn:me:§@127.0.0.1:1", exitFailure, "STUN"},
	} {
		t.Run(c.line, func(t *testing.T) {
			args := strings.Fields(c.line)
			for i := range args {
				args[i] = strings.NewReplacer("§", secret, "␣", " ").Replace(args[i])
			}
			launch(t, args...).expectDiscreet(t, c.status, c.want)
		})
	}
}

func TestTheSecretChecksLetCobrasOwnCommandsThrough(t *testing.T) {
	lines := []string{"", "--help", "--version", "help send", "completion bash", "__complete send --to --token"}
	for _, line := range lines {
		launch(t, append([]string{}, strings.Fields(line)...)...).expect(t, 0, "")
	}
}

func TestHelpShowsNoSecretFromTheEnvironment(t *testing.T) {
	for _, name := range []string{"PASSPHRASE", "TOKEN", "PUBLISH_TOKEN", "WATCH_TOKEN", "UPSTREAM_TOKEN"} {
		t.Setenv("SENDRECV_"+name, secret)
	}
	for _, command := range []string{"send", "recv", "demo", "gateway"} {
		launch(t, command, "--help").expectDiscreet(t, 0, "")
	}
}

func TestTheSDPCommandShowsNoSecret(t *testing.T) {
	const crypto = "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + secret
	for _, c := range []struct {
		old, changed string
		status       int
		want         string
	}{
		{"t=0 0\n", "t=0 0\n" + crypto + "\nk=clear:" + secret + "\n", 0, "warning"},
		{"m=video", "a=ice-pwd:" + secret + "\nk=base64:" + secret + "\nm=video", 0, "warning"},
		{"\nm=video", " FEC_KEY=inline:" + secret + "\nm=video", 0, "warning"},
		{"s=", "s=rtsp://me:" + secret + "@camera/?token=" + secret + " ", 0, "warning"},
		{"m=video", crypto + "\nm=video", exitFailure, "line 12.*same tag"},
		{"m=video", "a=fmtp:8 x=1 " + crypto + "\nm=video", exitFailure, "line 12.*line break"},
		{plainOffer, secret, exitFailure, "line 1"},
	} {
		path := tempFile(t, []byte(strings.Replace(plainOffer, c.old, c.changed, 1)))
		for _, form := range []string{"--json=false", "--json", "--answer"} {
			launch(t, "sdp", path, form).expectDiscreet(t, c.status, c.want)
		}
	}
}

func TestTheDemoShowsNeitherKeysNorProofs(t *testing.T) {
	t.Parallel()
	withKeys, withProofs := launch(t, "demo", "--security", "sdes"), launch(t, "demo", "--passphrase", secret)
	for attribute, p := range map[string]*process{"a=crypto:": withKeys, "a=x-auth:": withProofs} {
		p.expectDiscreet(t, 0, "")
		lines := regexp.MustCompile(attribute+".*").FindAllString(p.stdout.String(), -1)
		if len(lines) < 2 || regexp.MustCompile(`[A-Za-z0-9+/]{20}`).MatchString(fmt.Sprint(lines)) {
			t.Errorf("want the offer's and the answer's %s without their base64, got %q", attribute, lines)
		}
	}
}

// A server that is not a gateway may send back what it was sent.
func TestAnEchoedRequestShowsNoSecret(t *testing.T) {
	t.Parallel()
	keys := make(chan string, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		key := regexp.MustCompile(`inline:(\S+)`).FindSubmatch(Must(io.ReadAll(r.Body)))
		keys <- string(key[1])
		token := strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
		http.Error(w, fmt.Sprintf("no use for %s at %s with %q here", token, r.URL, key[0]), http.StatusForbidden)
	}))
	defer server.Close()
	stats, page := filepath.Join(t.TempDir(), "stats.jsonl"), filepath.Join(t.TempDir(), "report.html")
	p := launch(t, "send", "demo.mp4", "--to", server.URL+"/live?key="+secret[20:], "--token", secret[:20],
		"--security", "sdes", "--stats", stats, "--report", page)
	p.expect(t, exitFailure, "403.*no use for .* here")
	said := p.stderr.String()
	for _, path := range []string{stats, page} {
		record, _ := os.ReadFile(path) // a call that never began need not leave one
		said += string(record)
	}
	ExpectHidden(t, secret, said)
	ExpectHidden(t, <-keys, said)
}

func TestAnEchoThatIsNotHTTPShowsNoSecret(t *testing.T) {
	t.Parallel()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		Must(io.Copy(io.Discard, r.Body))
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			fmt.Fprintf(conn, "POST %s HTTP/1.1\r\n\r\n", r.URL)
			_ = conn.Close()
		}
	}))
	defer server.Close()
	p := launch(t, "send", "demo.mp4", "--to", server.URL+"/live?key="+secret)
	p.expectDiscreet(t, exitFailure, "malformed HTTP")
}

func TestARefusalByFileShowsNoKey(t *testing.T) {
	t.Parallel()
	offer, answer, flags := fileFlags(t)
	sender := launch(t, append([]string{"send", "demo.mp4"}, flags...)...)
	sender.await(t, "wrote the offer")
	refusal := refusalOf(string(Must(os.ReadFile(offer))), `"inline:`+secret+`" is not supported`)
	Check(t, os.WriteFile(answer, refusal, 0o600))
	sender.expectDiscreet(t, exitFailure, "refused the call.*is not supported")
}

func TestAListenerDoesNotLogTheKeyOfABadOffer(t *testing.T) {
	t.Parallel()
	receiver := launch(t, "recv", tempFile(t, nil), "--listen", "127.0.0.1:0")
	offer := strings.Replace(plainOffer, "inline:", "inline:"+secret+"|", 1)
	_, err := whip.Post(t.Context(), receiver.address(t), "", []byte(offer))
	ExpectHidden(t, secret, fmt.Sprint(err))
	receiver.await(t, "refused a call.*line 11")
	receiver.interrupt()
	receiver.expectDiscreet(t, exitFailure, "interrupted")
}
