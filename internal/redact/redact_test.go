package redact_test

import (
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/redact"
)

func expect(t *testing.T, hide func(string) string, cases map[string]string) {
	t.Helper()
	for text, want := range cases {
		// Text may pass through twice, as when an error is printed.
		if got := hide(text); got != want || hide(got) != want {
			t.Errorf("%q became %q and then %q, want %q", text, got, hide(got), want)
		}
	}
}

func TestAddress(t *testing.T) {
	expect(t, redact.Address, map[string]string{
		"":                          "",
		"[fe80::1%3]:6000":          "[fe80::1%3]:6000",
		"https://host:1/live":       "https://host:1/live",
		"https://me:p@s/s@host:1/a": "https://[hidden]@host:1/a",
		"pass@host:1?token=x#y":     "[hidden]@host:1?[hidden]",
		"host:1/live#token=x":       "host:1/live#[hidden]",
		"host?token=x&next=http://": "host?[hidden]",
		"srt://host?passphrase=a@b": "srt://[hidden]",
	})
}

func TestMessage(t *testing.T) {
	expect(t, redact.Message, map[string]string{
		"it has no a=crypto, and no a=x-auth":  "it has no a=crypto, and no a=x-auth",
		`line 7, "a=crypto:1 X inline:k": bad`: `line 7, "a=crypto:[hidden]": bad`,
		`"K=clear:a\"b" and "inline:c"`:        `"K=clear:[hidden]" and "inline:[hidden]"`,
		"open srt://host?passphrase=x: failed": "open srt://host?[hidden]: failed",
	})
}

func TestSDPLine(t *testing.T) {
	expect(t, redact.SDPLine, map[string]string{
		"a=rtpmap:96 H264/90000":      "a=rtpmap:96 H264/90000",
		`a=mid:0 k=clear:a"b`:         "a=mid:0 k=clear:[hidden]",
		"a=x-auth:argon2id salt tag":  "a=x-auth:[hidden]",
		"s=rtsp://me:pass@camera/one": "s=rtsp://[hidden]@camera/one",
	})
}
