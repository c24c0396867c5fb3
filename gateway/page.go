package gateway

import (
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"io"
	"net/http"
	"strings"
)

//go:embed page
var pageFiles embed.FS

// The pages are the same for every stream, and read the name from their own address.
var (
	watchPage   = newPage("watch", "common", "stats", "webrtc", "mse")
	publishPage = newPage("publish", "common", "stats", "webrtc")
	listPage    = newPage("list", "common")
)

// A page is one document with its style and script in it, so that it loads nothing else.
type page struct {
	html string
	// policy allows the page's own script and requests to its own gateway, and nothing more.
	policy string
}

// newPage fills frame.html with the two parts of VIEW.html, and with the libraries' scripts and then VIEW.js.
func newPage(view string, libraries ...string) page {
	var script string
	for _, name := range append(libraries, view) {
		script += pageFile(name + ".js")
	}
	choices, controls, _ := strings.Cut(pageFile(view+".html"), "<!-- controls -->")
	parts := strings.NewReplacer(
		"{{style}}", pageFile("style.css"), "{{choices}}", choices, "{{controls}}", controls, "{{script}}", script)
	sum := sha256.Sum256([]byte(script))
	return page{
		html: parts.Replace(pageFile("frame.html")),
		policy: "default-src 'none'; connect-src 'self'; img-src data:; media-src blob:; style-src 'unsafe-inline'; " +
			"script-src 'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'",
	}
}

func pageFile(name string) string {
	text, err := pageFiles.ReadFile("page/" + name)
	if err != nil {
		panic(err) // the names are constants
	}
	return strings.ReplaceAll(string(text), "\r\n", "\n") // as a browser does before it hashes
}

// serve sends the page. The sites in embedders may put it in a frame, beside the gateway's own.
func (p page) serve(w http.ResponseWriter, embedders string) {
	ancestors := strings.TrimSpace("'self' " + embedders)
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", p.policy+"; frame-ancestors "+ancestors)
	_, _ = io.WriteString(w, p.html)
}
