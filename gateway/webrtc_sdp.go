package gateway

import (
	"slices"
	"strings"

	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// This file checks and edits the SDP of WebRTC as text, which is the form that pion takes.

func sdpLines(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == '\r' || r == '\n' })
}

func joinLines(lines []string) string { return strings.Join(lines, "\r\n") + "\r\n" }

// attributeValues returns what follows "a=NAME:" in each line that begins so.
func attributeValues(text, name string) (values []string) {
	for _, line := range sdpLines(text) {
		if value, ok := strings.CutPrefix(line, "a="+name+":"); ok {
			values = append(values, strings.TrimSpace(value))
		}
	}
	return values
}

// withoutAbsentMIDs takes out of the BUNDLE group of a WebRTC offer the sections that are not there. ffmpeg names
// both of its sections, also when it sends only one.
func withoutAbsentMIDs(body []byte) []byte {
	text := string(body)
	if len(attributeValues(text, "ice-ufrag")) == 0 {
		return body
	}
	present := map[string]bool{}
	for _, mid := range attributeValues(text, "mid") {
		present[mid] = true
	}
	const group = "a=group:BUNDLE "
	lines := strings.SplitAfter(text, "\n") // which keeps the line numbers, for errors
	for i, line := range lines {
		if list, ok := strings.CutPrefix(line, group); ok {
			mids := slices.DeleteFunc(strings.Fields(list), func(mid string) bool { return !present[mid] })
			lines[i] = group + strings.Join(mids, " ") + "\r\n"
		}
	}
	return []byte(strings.Join(lines, ""))
}

// checkTransport refuses a WebRTC offer whose sections cannot run on one connection.
func (o *offer) checkTransport() error {
	for _, m := range o.mediaSections() {
		switch {
		case len(o.Bundles) != 1 || !slices.Contains(o.Bundles[0], m.MID): // RFC 9725 §4.4.1
			return unusable("a WebRTC offer must have all its media in one a=group:BUNDLE, and its %s is not", m.Kind)
		case m.Setup == sdpdccp.HoldConn:
			return unusable("the offer's %s is on hold", m.Kind)
		}
	}
	return nil
}

// withoutCandidates keeps ICE from probing addresses that an offer merely names. It learns the
// peer's from the peer's own checks, and sends media once the peer has answered one in turn.
// That is enough unless the server is behind a NAT that lets nothing in unasked.
func withoutCandidates(text string) string {
	return joinLines(slices.DeleteFunc(sdpLines(text), func(line string) bool {
		name := strings.ToLower(strings.TrimSpace(line))
		return strings.HasPrefix(name, "a=candidate") || strings.HasPrefix(name, "a=end-of-candidates")
	}))
}

// withAttribute replaces the value of an attribute, wherever it stands.
func withAttribute(text, name, value string) string {
	lines := sdpLines(text)
	for i, line := range lines {
		if strings.HasPrefix(line, "a="+name+":") {
			lines[i] = "a=" + name + ":" + value
		}
	}
	return joinLines(lines)
}

// iceFragment returns the lines of an answer that the reply to an ICE restart has (RFC 9725 §4.3.3): those about
// ICE, up to the end of the first section.
func iceFragment(answer string) string {
	kept := []string{"m=", "a=group:", "a=mid:", "a=ice-", "a=candidate:", "a=end-of-candidates"}
	var lines []string
	sections := 0
	for _, line := range sdpLines(answer) {
		if strings.HasPrefix(line, "m=") {
			sections++
		}
		begins := func(start string) bool { return strings.HasPrefix(line, start) }
		if sections < 2 && slices.ContainsFunc(kept, begins) {
			lines = append(lines, line)
		}
	}
	return joinLines(lines)
}
