package sdpdccp

import (
	"slices"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/redact"
)

// This file keeps secrets out of errors and warnings. A faulty line may be a key that is
// misspelt, misplaced or broken in two, so only the kinds of line listed here are quoted.

// publicTypes leaves out k=, and the free text of i=, u=, e= and p=.
const publicTypes = "vosctrzbm"

var publicAttributes = []string{
	"sendrecv", "sendonly", "recvonly", "inactive", "setup", "connection", "group", "mid", "bundle-only",
	"rtpmap", "fmtp", "extmap", "rtcp", "rtcp-mux", "rtcp-fb", "rtcp-xr", "fingerprint", "tls-id",
	"dccp-port", "dccp-service-code", "x-latency", "x-lossless",
}

// isPublic reports whether the line is of a kind that is known to hold no secret.
func (l line) isPublic() bool {
	name, _ := l.attribute()
	return strings.IndexByte(publicTypes, l.Type) >= 0 || slices.Contains(publicAttributes, name)
}

// hasStraySecret reports whether a secret has run into a public line, whose fields
// callers feel free to show.
func (l line) hasStraySecret() bool { return l.isPublic() && redact.HoldsSDPSecret(l.Value) }

// quote returns as much of the line as is safe to show.
func (l line) quote() string {
	prefix := string(l.Type) + "="
	if name, _ := l.attribute(); name == "crypto" {
		return prefix + name + ":" + redact.Mark
	}
	if !l.isPublic() {
		return prefix + redact.Mark
	}
	if end := strings.IndexAny(l.Value, "\x00\r"); end >= 0 {
		// What follows may be another line, of any kind.
		return redact.SDPLine(prefix + l.Value[:end+1] + redact.Mark)
	}
	return redact.SDPLine(prefix + l.Value)
}
