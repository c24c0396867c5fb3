package signaling

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pion/logging"

	"github.com/dccpmedia/dccpmedia/internal/testkit/mortal"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/transport"
)

// persistent has so long a timeout that only a probe can end a session.
func persistent(passphrase string) *Config {
	return &Config{Reconnect: true, Negotiator: negotiator.Config{Timeout: time.Hour, Passphrase: passphrase}}
}

func expectEnd(t *testing.T, s *Session) {
	t.Helper()
	select {
	case <-s.Done():
	case <-bounded(t).Done():
		t.Fatal("the session goes on")
	}
}

func TestOnlyAProvenCallerDisplacesOnlyASilentPeer(t *testing.T) {
	t.Parallel()
	cfg := persistent("open sesame")
	l := listen(t, cfg)
	address, accepted := l.Addr().String(), accept(t, l)
	socket, mortalCfg := mortal.Listen(t), *cfg
	mortalCfg.Negotiator.Endpoint = socket.Endpoint(t)
	Must(Dial(bounded(t), address, &mortalCfg, audio))
	old := Must(accepted())

	once := &Config{Negotiator: cfg.Negotiator}
	_, err := Dial(bounded(t), address, once, audio)
	expectRefusal(t, err, http.StatusConflict, "busy")

	socket.Kill()
	_, err = Dial(bounded(t), address, persistent("wrong"), audio)
	expectRefusal(t, err, http.StatusForbidden, "passphrases differ")
	Must(postAndVanish(t, l, cfg.Negotiator)) // as one who replays an offer
	if !isRunning(old) {
		t.Fatal("a caller who proved nothing ended the session")
	}

	caller := Must(Dial(bounded(t), address, once, audio))
	expectEnd(t, old)
	if !errors.Is(old.Err(), ErrReplaced) {
		t.Errorf("the old session ended with %v", old.Err())
	}
	expectConnected(t, caller, Must(l.Accept(bounded(t), audio)))
}

func TestAPeerThatReturnsDuringTheHandshakeStays(t *testing.T) {
	t.Parallel()
	l := listen(t, persistent(""))
	address, accepted := l.Addr().String(), accept(t, l)
	socket, cfg := mortal.Listen(t), persistent("")
	cfg.Negotiator.Endpoint = socket.Endpoint(t)
	first := Must(Dial(bounded(t), address, cfg, audio))
	old := Must(accepted())

	socket.Kill()
	second, err := Dial(bounded(t), address, &Config{Negotiated: func(_, _ []byte) {
		socket.Revive()
		Check(t, first.Probe(t.Context()))
	}}, audio)
	if err == nil {
		expectEnd(t, second)
	}
	expectConnected(t, first, old)
}

func TestACallerThatVanishesHoldsAListenerUpOnlyBriefly(t *testing.T) {
	t.Parallel()
	l := listen(t, persistent(""))
	accepted := accept(t, l)
	Must(postAndVanish(t, l, negotiator.Config{}))
	expectConnected(t, Must(Dial(bounded(t), l.Addr().String(), persistent(""), audio)), Must(accepted()))
}

func TestAnIdleCallerNoticesThatItsPeerRestarted(t *testing.T) {
	t.Parallel()
	socket, cfg := mortal.Listen(t), persistent("")
	cfg.Negotiator.Endpoint = socket.Endpoint(t)
	l := Must(NewListener(cfg))
	defer l.Close()
	web := httptest.NewServer(l)
	defer web.Close()
	accepted := accept(t, l)
	caller := Must(Dial(bounded(t), web.URL, persistent(""), audio))
	Must(accepted())
	// Reports are too rare to make five packets in 1.5 s, so that takes probes.
	conn := caller.Streams()[0].Media().Conn
	time.Sleep(500 * time.Millisecond)
	before := conn.Stats().PacketsSent
	time.Sleep(1500 * time.Millisecond)
	if sent := conn.Stats().PacketsSent - before; sent < 5 {
		t.Errorf("the caller sent its silent peer only %d packets", sent)
	}

	socket.Kill()
	Check(t, cfg.Negotiator.Endpoint.Close())
	restarted := Must(transport.NewEndpoint(Must(net.ListenPacket("udp", socket.LocalAddr().String())), nil))
	defer restarted.Close()
	expectEnd(t, caller)
}

// lineCount is a log that counts its lines.
type lineCount struct{ atomic.Int32 }

func (c *lineCount) Write(b []byte) (int, error) {
	c.Add(1)
	return len(b), nil
}

func TestACallerOutlastsRefusalsThatMayPass(t *testing.T) {
	t.Parallel()
	l := listen(t, nil)
	accepted := accept(t, l)
	statuses := []int{http.StatusNotFound, http.StatusConflict, http.StatusBadGateway}
	var attempts atomic.Int32
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if n := int(attempts.Add(1)); n <= len(statuses) {
			w.WriteHeader(statuses[n-1])
			return
		}
		l.ServeHTTP(w, r)
	}))
	defer web.Close()

	var lines lineCount
	cfg := persistent("")
	cfg.Patience = time.Nanosecond
	cfg.LoggerFactory = &logging.DefaultLoggerFactory{
		Writer:      &lines,
		ScopeLevels: map[string]logging.LogLevel{"signaling": logging.LogLevelInfo},
	}
	expectConnected(t, Must(Dial(bounded(t), web.URL, cfg, audio)), Must(accepted()))
	if lines.Load() != 1 {
		t.Errorf("three failures in a row took %d lines of the log", lines.Load())
	}
}

func TestACallerGivesUpOnWhatCannotPass(t *testing.T) {
	t.Parallel()
	own := persistent("")
	own.Negotiator.Transport.CCID = transport.CCID2
	l := listen(t, own)
	accept(t, l)
	_, err := Dial(bounded(t), l.Addr().String(), persistent(""), video)
	expectRefusal(t, err, http.StatusBadRequest, "no media in common")

	cfg := persistent("")
	cfg.Negotiator.Transport.CCID = transport.CCID3
	if _, err := Dial(bounded(t), l.Addr().String(), cfg, audio); err == nil || !strings.Contains(err.Error(), "CCID") {
		t.Errorf("with another CCID: %v", err)
	}

	Check(t, l.Close())
	ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	if _, err := Dial(ctx, l.Addr().String(), cfg, audio); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("with nobody there: %v", err)
	}
}
