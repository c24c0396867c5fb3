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

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/internal/whip"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// vacantAddress returns one at which nothing listens.
func vacantAddress(t *testing.T) string {
	l := listen(t, nil)
	Check(t, l.Close())
	return l.Addr().String()
}

func TestDialWaitsForTheListener(t *testing.T) {
	address, ctx := vacantAddress(t), bounded(t)
	dialed := inBackground(func() (*Session, error) { return Dial(ctx, address, nil, audio) })
	time.Sleep(300 * time.Millisecond) // past the first try
	l := Must(Listen(address, nil))
	defer l.Close()
	accepted := accept(t, l)
	expectConnected(t, Must(dialed()), Must(accepted()))
}

func TestDialGivesUp(t *testing.T) {
	address := vacantAddress(t)
	_, err := Dial(bounded(t), address, &Config{Patience: 100 * time.Millisecond}, audio)
	if !errors.Is(err, ErrNoPeer) || err.Error() != "nobody answered at "+address+" within 100ms" {
		t.Errorf("past Patience: %v", err)
	}
	_, err = Dial(bounded(t), address, &Config{NoRetry: true}, audio)
	if _, ok := errors.AsType[*net.OpError](err); !ok {
		t.Errorf("with NoRetry: %v", err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	_, err = Dial(ctx, address, nil, audio)
	if !errors.Is(err, context.DeadlineExceeded) || errors.Is(err, ErrNoPeer) {
		t.Errorf("past the context's deadline: %v", err)
	}
}

func TestDialWaitsForAStreamOnlyIfToldTo(t *testing.T) {
	l := Must(NewListener(&Config{Negotiator: negotiator.Config{Address: "127.0.0.1:0"}}))
	defer l.Close()
	var requests atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path != "/live":
			http.Error(w, "never", http.StatusNotFound)
		case requests.Add(1) <= 2:
			w.Header().Set("Retry-After", "1")
			http.Error(w, "not yet", http.StatusNotFound)
		default:
			l.ServeHTTP(w, r)
		}
	}))
	defer server.Close()
	accepted := accept(t, l)

	_, err := Dial(bounded(t), server.URL+"/other", nil, audio)
	expectRefusal(t, err, http.StatusNotFound, "never")
	_, err = Dial(bounded(t), server.URL+"/live", &Config{NoRetry: true}, audio)
	expectRefusal(t, err, http.StatusNotFound, "not yet")
	expectConnected(t, Must(Dial(bounded(t), server.URL+"/live", nil, audio)), Must(accepted()))
}

func TestMistakesAreRefusedAtOnce(t *testing.T) {
	const secret = "Zq7Xw2Kv9Jp4Hn6G"
	address := vacantAddress(t)
	for _, c := range []struct {
		target string
		cfg    Config
		tracks []negotiator.Track
		want   string
	}{
		{address, Config{}, nil, "at least one track"},
		{address, Config{}, []negotiator.Track{audio, {Kind: "application", Protocol: "x"}}, "track 2 is not RTP"},
		{address, Config{Token: secret + "\r\nX: y"}, []negotiator.Track{audio}, "one word"},
		{address, Config{Patience: -1}, []negotiator.Track{audio}, "negative"},
		{address + "/%zz?token=" + secret, Config{}, []negotiator.Track{audio}, "not a valid URL"},
		{"", Config{}, []negotiator.Track{audio}, "not a valid URL"},
	} {
		_, err := Dial(bounded(t), c.target, &c.cfg, c.tracks...)
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Fatalf("got %v, want %q", err, c.want)
		}
		ExpectHidden(t, secret, err.Error())
	}
}

func TestHTTPCarriesTheLargestBody(t *testing.T) {
	if whip.MaxBody != sdpdccp.MaxSize {
		t.Errorf("HTTP carries %d bytes, and a body may have %d", whip.MaxBody, sdpdccp.MaxSize)
	}
}
