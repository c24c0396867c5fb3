package gateway

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"io"
	"net/http"
	"strings"
)

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.js
	pageScript string
)

// The page is the same for every stream, and reads the name from its own address.
var page, pagePolicy = func() (string, string) {
	script := strings.ReplaceAll(pageScript, "\r\n", "\n") // as a browser does before it hashes
	sum := sha256.Sum256([]byte(script))
	policy := "default-src 'none'; connect-src 'self'; img-src data:; style-src 'unsafe-inline'; " +
		"frame-ancestors 'self'; script-src 'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
	return strings.Replace(pageHTML, "</script>", script+"</script>", 1), policy
}()

func servePage(w http.ResponseWriter) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", pagePolicy)
	_, _ = io.WriteString(w, page)
}
