package signaling

import (
	"context"
	"errors"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/internal/whip"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// postAndVanish makes an offer whose caller never connects, and returns the answer.
func postAndVanish(t *testing.T, l *Listener, cfg negotiator.Config) ([]byte, error) {
	cfg.Address = "127.0.0.1:0"
	call := Must(negotiator.Offer(&cfg, audio))
	Check(t, call.Close())
	return whip.Post(bounded(t), l.Addr().String(), "", call.SDP())
}

func TestAListenerTakesOneCallerAfterAnother(t *testing.T) {
	l := listen(t, nil)
	for range 3 {
		// The caller comes first, and has to wait for Accept.
		ctx := bounded(t)
		dialed := inBackground(func() (*Session, error) { return Dial(ctx, l.Addr().String(), nil, audio) })
		time.Sleep(100 * time.Millisecond)
		accepted := accept(t, l)
		caller, callee := Must(dialed()), Must(accepted())

		_, err := Dial(ctx, l.Addr().String(), nil, audio)
		expectRefusal(t, err, http.StatusConflict, "busy")
		expectConnected(t, caller, callee)
	}
}

func TestAcceptMayRunBesideASession(t *testing.T) {
	l := listen(t, nil)
	accepted := accept(t, l)
	firstCaller, firstCallee := Must(Dial(bounded(t), l.Addr().String(), nil, audio)), Must(accepted())

	l.mu.Lock()
	opened := l.opened
	l.mu.Unlock()
	accepted = accept(t, l)
	<-opened
	expectConnected(t, Must(Dial(bounded(t), l.Addr().String(), nil, audio)), Must(accepted()))
	expectConnected(t, firstCaller, firstCallee)
}

func TestRefusedCallersDoNotEndTheWait(t *testing.T) {
	good := Config{Token: "token", Negotiator: negotiator.Config{Passphrase: "open sesame"}}
	own := good
	own.Reason = func(err error) string { return err.Error() + "; ask the desk" }
	l := listen(t, &own)
	accepted := accept(t, l)
	for _, c := range []struct {
		cfg    Config
		track  negotiator.Track
		status int
		reason string
	}{
		{Config{Negotiator: good.Negotiator}, audio, http.StatusUnauthorized, "token"},
		{Config{Token: "other", Negotiator: good.Negotiator}, audio, http.StatusUnauthorized, "token"},
		{Config{Token: good.Token}, audio, http.StatusForbidden, "; ask the desk"},
		{good, video, http.StatusBadRequest, "no media in common"},
	} {
		_, err := Dial(bounded(t), l.Addr().String(), &c.cfg, c.track)
		expectRefusal(t, err, c.status, c.reason)
	}
	expectConnected(t, Must(Dial(bounded(t), l.Addr().String(), &good, audio)), Must(accepted()))
}

func TestACallerThatDoesNotConnectFailsOneAccept(t *testing.T) {
	l := listen(t, &Config{Negotiator: negotiator.Config{Timeout: time.Second}})
	accepted := accept(t, l)
	Must(postAndVanish(t, l, negotiator.Config{}))
	_, err := Dial(bounded(t), l.Addr().String(), nil, audio)
	expectRefusal(t, err, http.StatusConflict, "busy")
	if _, err := accepted(); !errors.Is(err, transport.ErrTimeout) || !strings.Contains(err.Error(), "check that UDP") {
		t.Fatalf("Accept returned %v", err)
	}
	accepted = accept(t, l)
	expectConnected(t, Must(Dial(bounded(t), l.Addr().String(), nil, audio)), Must(accepted()))
}

func TestWithAPassphraseAnUnprovenCallerHoldsNobodyUp(t *testing.T) {
	cfg := &Config{Negotiator: negotiator.Config{Passphrase: "open sesame"}}
	l := listen(t, cfg)
	accepted := accept(t, l)
	Must(postAndVanish(t, l, cfg.Negotiator))
	expectConnected(t, Must(Dial(bounded(t), l.Addr().String(), cfg, audio)), Must(accepted()))
}

func TestAListenerNeverConnectsToACaller(t *testing.T) {
	l := listen(t, nil)
	accept(t, l)
	answer, err := postAndVanish(t, l, negotiator.Config{Setup: sdpdccp.Passive})
	if refusal, ok := errors.AsType[*whip.Refusal](err); !ok || refusal.Status != http.StatusBadRequest {
		t.Errorf("a passive offer got %v and\n%s", err, answer)
	}
}

func TestAcceptEnds(t *testing.T) {
	l := listen(t, nil)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, err := l.Accept(ctx, audio); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("with its context: %v", err)
	}
	accepted := accept(t, l)
	Must(postAndVanish(t, l, negotiator.Config{}))
	Check(t, l.Close())
	if _, err := accepted(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("with Close: %v", err)
	}
	Check(t, Must(Listen(l.Addr().String(), nil)).Close()) // both ports are free again
}

func TestAnEndpointThatWasPassedInStaysOpen(t *testing.T) {
	endpoint := Must(transport.NewEndpoint(Must(net.ListenPacket("udp", "127.0.0.1:0")), nil))
	defer endpoint.Close()
	cfg := &Config{Negotiator: negotiator.Config{Endpoint: endpoint}}
	Check(t, Must(NewListener(cfg)).Close())

	l := listen(t, nil)
	accepted := accept(t, l)
	expectConnected(t, Must(Dial(bounded(t), l.Addr().String(), cfg, audio)), Must(accepted()))
}
