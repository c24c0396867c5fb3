package signaling

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

var (
	audio = negotiator.Track{Kind: "audio", Codecs: []rtpdccp.Codec{{Name: "opus", ClockRate: 48000, Channels: 2}}}
	video = negotiator.Track{Kind: "video", Codecs: []rtpdccp.Codec{{Name: "VP8", ClockRate: 90000}}}
)

// bounded returns a context that ends a wait that a fault has made endless.
func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	t.Cleanup(cancel)
	return ctx
}

// inBackground runs one end, and returns a function that waits for its result.
func inBackground(end func() (*Session, error)) func() (*Session, error) {
	result := make(chan outcome, 1)
	go func() {
		session, err := end()
		result <- outcome{session, err}
	}()
	return func() (*Session, error) {
		r := <-result
		return r.session, r.err
	}
}

func listen(t *testing.T, cfg *Config) *Listener {
	l := Must(Listen("127.0.0.1:0", cfg))
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func accept(t *testing.T, l *Listener) func() (*Session, error) {
	ctx := bounded(t)
	return inBackground(func() (*Session, error) { return l.Accept(ctx, audio) })
}

// expectConnected passes a frame from one session to the other, and closes both.
func expectConnected(t *testing.T, from, to *Session) {
	t.Helper()
	sent := []byte{0xf8, 0xff, 0xfe}
	Check(t, from.Streams()[0].WriteFrame(rtpdccp.Frame{Data: sent}))
	Check(t, to.Streams()[0].SetReadDeadline(time.Now().Add(10*time.Second)))
	if got := Must(to.Streams()[0].ReadFrame()); !bytes.Equal(got.Data, sent) {
		t.Errorf("sent %x, and %x arrived", sent, got.Data)
	}
	Check(t, from.Close())
	_ = to.Close()
}

func expectRefusal(t *testing.T, err error, status int, reason string) {
	t.Helper()
	refusal, ok := errors.AsType[*RefusedError](err)
	if !ok || refusal.Status != status || !strings.Contains(refusal.Reason, reason) {
		t.Fatalf("got %v, want a refusal with status %d and %q", err, status, reason)
	}
}
