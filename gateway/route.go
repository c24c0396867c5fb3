package gateway

import (
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/dccpmedia/dccpmedia/internal/whip"
)

const maxNameLen = 128

// endpointRoles are the last parts of /NAME/whip and /NAME/whep. No session has such an ID.
var endpointRoles = map[string]Role{"whip": Publishing, "whep": Watching}

// ServeHTTP serves the routes that [Server] lists. To mount them under a prefix, use [http.StripPrefix].
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	err := s.route(w, r)
	if err == nil {
		return
	}
	refusal := whip.RefusalFor(err)
	switch refusal.Status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", `Bearer realm="gateway"`)
	case http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", "5") // RFC 9725 §4.5
	}
	s.metrics.refusals.WithLabelValues(strconv.Itoa(refusal.Status)).Inc()
	if refusal.Status != http.StatusNotFound { // those who wait for a stream ask again and again
		s.log.Infof("refused %.20q from %s with %d: %.300q", r.Method, r.RemoteAddr, refusal.Status, refusal.Reason)
	}
	http.Error(w, refusal.Reason, refusal.Status)
}

// routes are the methods of one URL. GET stands for HEAD too.
type routes map[string]func() error

func (s *Server) route(w http.ResponseWriter, r *http.Request) error {
	if err := s.cfg.checkCaller(r); err != nil {
		return err
	}
	w.Header().Set("Access-Control-Allow-Origin", "*")
	w.Header().Set("Access-Control-Expose-Headers", "Location, ETag, "+whip.WarningHeader+", "+codecsHeader)
	escaped, id, _ := strings.Cut(strings.TrimPrefix(r.URL.EscapedPath(), "/"), "/")
	name, _ := url.PathUnescape(escaped) // EscapedPath is always valid
	reads := r.Method == http.MethodGet || r.Method == http.MethodHead
	switch {
	case name == "" && id == "" && reads:
		return s.serveList(w, r)
	case name == "metrics" && id == "" && reads:
		return s.serveMetrics(w, r)
	}
	if err := checkName(name); err != nil {
		return err
	}
	switch {
	case id == "":
		return dispatch(w, r, routes{
			http.MethodGet:    func() error { return s.serveStream(w, r, name) },
			http.MethodPost:   func() error { return s.serveOffer(w, r, name, "") },
			http.MethodDelete: func() error { return s.serveDelete(r, name, "") },
		})
	case endpointRoles[id] != "":
		return dispatch(w, r, routes{
			http.MethodGet:  func() error { return noContent(w) },
			http.MethodPost: func() error { return s.serveOffer(w, r, name, endpointRoles[id]) },
		})
	default:
		return dispatch(w, r, routes{
			http.MethodGet:    func() error { return s.serveSession(w, r, name, id) },
			http.MethodPatch:  func() error { return s.servePatch(w, r, name, id) },
			http.MethodDelete: func() error { return s.serveDelete(r, name, id) },
		})
	}
}

// dispatch runs the route of a request's method, and answers OPTIONS and any other method from the table.
func dispatch(w http.ResponseWriter, r *http.Request, table routes) error {
	method := r.Method
	if method == http.MethodHead {
		method = http.MethodGet
	}
	if serve := table[method]; serve != nil {
		return serve()
	}
	methods := []string{http.MethodHead, http.MethodOptions}
	for method := range table {
		methods = append(methods, method)
	}
	slices.Sort(methods)
	allowed := strings.Join(methods, ", ")
	h := w.Header()
	h.Set("Allow", allowed)
	if method != http.MethodOptions {
		return refuse(http.StatusMethodNotAllowed, "the methods here are %s", allowed)
	}
	h.Set("Accept-Post", whip.ContentType) // RFC 9725 §4.2
	h.Set("Access-Control-Allow-Methods", allowed)
	h.Set("Access-Control-Allow-Headers", "Authorization, Content-Type, If-Match")
	return nil
}

// noContent is the reply to a GET of WHIP's URLs (RFC 9725 §4.1).
func noContent(w http.ResponseWriter) error {
	w.WriteHeader(http.StatusNoContent)
	return nil
}

func checkName(name string) error {
	switch {
	case name == "":
		return refuse(http.StatusBadRequest, "name a stream, as in /live")
	case name == "metrics":
		return refuse(http.StatusBadRequest, `a stream cannot be named "metrics"`)
	case len(name) > maxNameLen:
		return refuse(http.StatusRequestURITooLong, "a stream's name may have %d bytes", maxNameLen)
	case name == ".", name == "..", !utf8.ValidString(name), strings.ContainsFunc(name, unicode.IsControl):
		const rule = "a stream's name must be UTF-8 without control characters, and not . or .."
		return refuse(http.StatusBadRequest, rule)
	default:
		return nil
	}
}

// mountPrefix returns what the server that this one is mounted in has stripped from a request's path.
func mountPrefix(r *http.Request) string {
	whole, err := url.ParseRequestURI(r.RequestURI)
	if err != nil {
		return ""
	}
	prefix, ok := strings.CutSuffix(whole.EscapedPath(), r.URL.EscapedPath())
	if !ok {
		return ""
	}
	return strings.TrimSuffix(prefix, "/")
}

// forProgram returns a refusal as an error for the program itself, which has no use for its status.
func forProgram(err error) error { return errors.New("gateway: " + whip.RefusalFor(err).Reason) }
