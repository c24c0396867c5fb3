package sdpdccp

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// The limits on one body.
const (
	MaxSize  = 256 << 10
	MaxMedia = 256
)

// Error says what is wrong with an SDP body, and where.
type Error struct {
	Line int // from 1; zero if the fault is in no one line
	// Text is the line, with "[hidden]" for any part that could be a key or a password. It
	// is empty if the line is not SDP at all.
	Text   string
	Reason string
}

func (e *Error) Error() string {
	if e.Line == 0 {
		return "SDP: " + e.Reason
	}
	if e.Text == "" {
		return fmt.Sprintf("SDP line %d: %s", e.Line, e.Reason)
	}
	return fmt.Sprintf("SDP line %d, %.80q: %s", e.Line, e.Text, e.Reason)
}

// line is one "x=value" line of a body.
type line struct {
	Field
	number int
}

func (l line) errorf(format string, args ...any) *Error {
	return &Error{Line: l.number, Text: l.quote(), Reason: fmt.Sprintf(format, args...)}
}

// block is the session-level lines, or the lines of one media section.
type block []line

// fieldOrder is the order of RFC 8866 §5, for both kinds of block. An r= line
// belongs to the t= before it, so the two rank alike.
const fieldOrder = "vmosiuepcbtzka"

func rank(kind byte) int {
	if kind == 'r' {
		kind = 't'
	}
	return strings.IndexByte(fieldOrder, kind)
}

func (lines block) sort() {
	slices.SortStableFunc(lines, func(a, b line) int { return cmp.Compare(rank(a.Type), rank(b.Type)) })
}

// sessionOnly reports whether a line can only belong to the session, wherever it
// stands.
func sessionOnly(f Field) bool {
	isGroup := f.Type == 'a' && strings.HasPrefix(strings.ToLower(f.Value), "group:")
	return isGroup || strings.IndexByte("vosueptrz", f.Type) >= 0
}

// split cuts a body into blocks: first the session-level lines, then each media section.
func split(text string) ([]block, error) {
	blocks := []block{nil}
	for i, raw := range strings.Split(text, "\n") {
		raw = trim(raw)
		if raw == "" {
			continue
		}
		letter, value, found := strings.Cut(raw, "=")
		letter = strings.ToLower(trim(letter))
		switch {
		case strings.HasPrefix(raw, "\x1b["):
			const reason = "begins with a terminal's colour code; save the text without colours"
			return nil, &Error{Line: i + 1, Reason: reason}
		case !found || len(letter) != 1 || rank(letter[0]) < 0:
			return nil, &Error{Line: i + 1, Reason: "want one of SDP's letters, then = and a value"}
		}
		l := line{Field{letter[0], trim(value)}, i + 1}
		switch {
		case strings.ContainsAny(raw, "\x00\r"):
			return nil, l.errorf("holds a NUL or a carriage return")
		case l.hasStraySecret():
			return nil, l.errorf("runs on into a key or a password; a line break is missing")
		case letter == "m" && len(blocks) > MaxMedia:
			return nil, l.errorf("over the limit of %d media sections", MaxMedia)
		case letter == "m":
			blocks = append(blocks, nil)
		}
		owner := &blocks[len(blocks)-1]
		if sessionOnly(l.Field) {
			owner = &blocks[0]
		}
		*owner = append(*owner, l)
	}
	return blocks, nil
}

func join(blocks []block) []byte {
	var b []byte
	for _, lines := range blocks {
		lines.sort()
		for _, l := range lines {
			b = fmt.Appendf(b, "%c=%s\r\n", l.Type, l.Value)
		}
	}
	return b
}
