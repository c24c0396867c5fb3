// Package redact takes keys, passphrases and tokens out of text that is about to be
// shown: in an error, a log or a report.
package redact

import (
	"regexp"
	"strings"
)

// Mark stands where something was left out.
const Mark = "[hidden]"

// secretLine is how the lines of SDP that hold a secret begin. The tag in a=x-auth counts
// as one, since it lets guesses at the passphrase be tested.
const secretLine = `a=(?:crypto|ice-pwd|x-auth|key-mgmt):|k=(?:clear|base64|uri):`

var (
	// sdpSecret matches from the start of such a line, or of an inline key (RFC 4568 §6.1),
	// to the end of the text or of the quotation that it stands in. The first group is the
	// part that names the secret.
	sdpSecret = regexp.MustCompile(`(?i)(` + secretLine + `|inline:)(?:\\.|[^"])+`)
	// certainSecret leaves out "inline:" as a word of ordinary text.
	certainSecret = regexp.MustCompile(`(?i)` + secretLine + `|inline:[a-z0-9+/]{16}`)
)

// HoldsSDPSecret reports whether text has, at any place, a part of SDP that gives a secret.
func HoldsSDPSecret(text string) bool { return certainSecret.MatchString(text) }

// SDPLine cuts a line of SDP short where a secret begins. It knows a secret only by the
// name before it, so it does not suit a line that may be misspelt or broken in two.
func SDPLine(line string) string {
	if at := sdpSecret.FindStringSubmatchIndex(line); at != nil {
		nameEnd := at[3]
		line = line[:nameEnd] + Mark
	}
	return URLs(line)
}

// Message hides the secrets in a sentence that may quote SDP or a URL, such as a peer's
// reason for a refusal.
func Message(text string) string {
	return URLs(sdpSecret.ReplaceAllString(text, "${1}"+Mark))
}

// urlPattern leaves out the punctuation that follows a URL in a sentence.
var urlPattern = regexp.MustCompile(`://[^\s"]*[^\s":;,]`)

// URLs applies Address to each URL in text that has a scheme.
func URLs(text string) string { return urlPattern.ReplaceAllStringFunc(text, Address) }

// Address hides the user name, password, query and fragment of a URL. The scheme may be
// missing, and the rest need not be valid: an address is most often quoted because it is not.
func Address(address string) string {
	var scheme, user, query string
	if before, after, found := strings.Cut(address, "://"); found && !strings.ContainsAny(before, "@?#") {
		scheme, address = before+"://", after
	}
	lastAt, firstQuery := strings.LastIndex(address, "@"), strings.IndexAny(address, "?#")
	if firstQuery >= 0 && firstQuery < lastAt {
		// Either a password holds a question mark or a query holds an @, so no part is safe.
		return scheme + Mark
	}
	if firstQuery >= 0 {
		address, query = address[:firstQuery], address[firstQuery:firstQuery+1]+Mark
	}
	if lastAt >= 0 {
		user, address = Mark, address[lastAt:]
	}
	return scheme + user + address + query
}
