package gateway

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

func TestAStreamTokenOpensOneRoleOnOneStreamUntilItExpires(t *testing.T) {
	t.Parallel()
	cfg := &Config{PublishToken: "same", WatchToken: "same", Timeout: patience} // so only the MAC tells the roles apart
	s := serve(t, cfg)
	s.publishHere("live")
	s.publishHere("other")
	later, earlier := time.Now().Add(time.Hour), time.Now().Add(-time.Second)
	see, show := Must(cfg.StreamToken("live", Watching, later)), Must(cfg.StreamToken("new", Publishing, later))
	publish, watch := dccpOffer(t, patient, sdpdccp.SendOnly, "VP8"), dccpOffer(t, patient, sdpdccp.RecvOnly, "VP8")
	header, _ := s.expect(201, "", "POST /live", see, watch)
	own := header.Get("Location")
	header, _ = s.expect(201, "", "POST /other", "same", watch)
	foreign := header.Get("Location")
	s.expect(200, "", "HEAD /live?format=webm", see, "")
	s.expect(200, "", "HEAD /live?format=webm&token="+see, "", "")
	s.expect(201, "", "POST /new/whip", show, publish)

	for _, request := range []string{
		"POST /other", "POST /Live", "POST /live2", "POST /other/whep", "GET /other?format=webm", "GET /",
		"GET /metrics", "DELETE /other", "DELETE " + foreign, "PATCH " + foreign,
	} {
		s.expect(401, "token is wrong", request, see, watch)
		s.expect(401, "token is wrong", request, show, publish)
	}
	s.expect(404, "no such session", "DELETE "+strings.Replace(foreign, "other", "live", 1), see, "")
	s.expect(403, "not the one for publishing", "POST /live", see, publish)
	s.expect(403, "not the one for publishing", "DELETE /live", see, "")
	s.expect(403, "not the one for watching", "POST /new", show, watch)
	s.expect(403, "not the one for watching", "GET /new?format=ts", show, "")
	s.expect(401, "needs a token", "GET /live?format=webm", "", "")
	s.expect(401, "needs a token", "GET /", "", "")

	old := Must(cfg.StreamToken("live", Watching, earlier))
	for _, request := range []string{"POST /live", "GET /live?format=webm", "PATCH " + own, "DELETE " + own} {
		s.expect(401, "has expired", request, old, watch)
	}
	expiry, _, _ := strings.Cut(see, ".")
	_, mac, _ := strings.Cut(old, ".")
	s.expect(401, "token is wrong", "POST /live", expiry+"."+mac, watch)
	stranger := &Config{WatchToken: "another"}
	s.expect(401, "token is wrong", "POST /live", Must(stranger.StreamToken("live", Watching, later)), watch)
	s.expect(200, "", "DELETE "+own, see, "")
	s.expect(200, "", "DELETE /new", show, "")

	if _, err := (&Config{PublishToken: "show"}).StreamToken("live", Watching, later); err == nil {
		t.Error("a token was derived from none")
	}
}

// guestList refuses all but the stream "open", and notes what it is asked.
type guestList struct {
	mu    sync.Mutex
	asked []string
}

func (g *guestList) Authorize(r *http.Request, stream string, role Role) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.asked = append(g.asked, r.Method+" "+stream+" "+string(role))
	if stream != "open" {
		return errors.New("not on the list")
	}
	return nil
}

func TestAMountedServerKeepsItsPrefixAndAsksItsAuthorizer(t *testing.T) {
	t.Parallel()
	guests := &guestList{}
	server := Must(New("127.0.0.1:0", &Config{Authorizer: guests, Timeout: patience}))
	defer server.Close()
	front := httptest.NewServer(http.StripPrefix("/a b/tv", server))
	defer front.Close()
	s := &testServer{server, t, front.Listener.Addr().String()}
	publish := dccpOffer(t, patient, sdpdccp.SendOnly, "VP8")
	header, _ := s.expect(201, "", "POST /a%20b/tv/open", "", publish)
	s.expect(204, "", "GET "+header.Get("Location"), "", "")
	s.expect(200, "", "DELETE "+header.Get("Location"), "", "")
	for _, path := range []string{"POST /shut", "DELETE /shut", "GET /shut?format=ts", "GET /", "GET /metrics"} {
		s.expect(403, "not on the list", strings.Replace(path, "/", "/a%20b/tv/", 1), "", publish)
	}
	want := []string{
		"POST open publishing", "GET open publishing", "DELETE open publishing",
		"POST shut publishing", "DELETE shut publishing", "GET shut watching", "GET  watching", "GET  watching",
	}
	if !slices.Equal(guests.asked, want) {
		t.Errorf("the authorizer was asked %q", guests.asked)
	}
}

func TestAnUnguardedServerServesOnlyItsOwnMachine(t *testing.T) {
	t.Parallel()
	s := serve(t, nil)
	s.publishHere("live")
	s.expect(200, `[{"name":"live","codecs":["VP8"],"subscribers":0}]`, "GET /", "", "")
	for name, change := range map[string]func(*http.Request){
		"another host":            func(r *http.Request) { r.RemoteAddr = "192.0.2.1:1" },
		"a name that was rebound": func(r *http.Request) { r.Host = "elsewhere.example" },
		"another site's video": func(r *http.Request) {
			r.Header.Set("Sec-Fetch-Site", "cross-site")
			r.Header.Set("Sec-Fetch-Mode", "no-cors")
		},
	} {
		for _, path := range []string{"/", "/live?format=webm"} {
			r, w := httptest.NewRequest(http.MethodHead, "http://localhost"+path, nil), httptest.NewRecorder()
			r.RemoteAddr = "127.0.0.1:1"
			change(r)
			s.ServeHTTP(w, r)
			if w.Code != http.StatusForbidden {
				t.Errorf("%s gets %d for %s", name, w.Code, path)
			}
		}
	}
}

func TestOnlyTheViewersPageCanBeEmbedded(t *testing.T) {
	t.Parallel()
	s := serve(t, &Config{Embedders: "https://a.example https://*.b.example:8443"})
	for path, want := range map[string]string{
		"/live": "'self' https://a.example https://*.b.example:8443", "/live?publish": "'self'", "/": "'self'",
	} {
		header, _ := s.expect(200, "<video", "GET "+path, "", "", "Accept: text/html")
		if policy := header.Get("Content-Security-Policy"); !strings.HasSuffix(policy, "; frame-ancestors "+want) {
			t.Errorf("%s has the policy %s", path, policy)
		}
	}
}
