package sdpdccp

import (
	"encoding/binary"
	"strings"
	"unicode"
	"unicode/utf16"
)

// decode returns a body as text with LF between its lines. SDP is UTF-8, but
// editors and shells also save it as UTF-16 or UTF-32. It begins with ASCII, so the
// place of its zero bytes tells which, even without a byte-order mark.
func decode(body []byte) string {
	text := string(body)
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if len(body) >= 4 && isOpening(order.Uint32(body)) {
			var runes []rune
			for ; len(body) >= 4; body = body[4:] {
				runes = append(runes, rune(order.Uint32(body)))
			}
			text = string(runes)
		} else if len(body) >= 4 && isOpening(uint32(order.Uint16(body))) && isOpening(uint32(order.Uint16(body[2:]))) {
			var units []uint16
			for ; len(body) >= 2; body = body[2:] {
				units = append(units, order.Uint16(body))
			}
			text = string(utf16.Decode(units))
		}
	}
	text = strings.TrimRight(text, "\x00\x1a") // the end of a C string, or of a DOS file
	if !strings.Contains(trim(text), "\n") {
		return strings.ReplaceAll(text, "\r", "\n")
	}
	return text
}

const byteOrderMark, zeroWidthSpace, noBreakSpace = '\ufeff', '\u200b', '\u00a0'

// isOpening reports whether a body could begin with r: a byte-order mark, ASCII or blank space.
func isOpening(r uint32) bool { return r == byteOrderMark || r > 0 && r <= noBreakSpace }

func trim(s string) string {
	return strings.TrimFunc(s, func(r rune) bool {
		return unicode.IsSpace(r) || r == byteOrderMark || r == zeroWidthSpace
	})
}
