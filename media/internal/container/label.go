package container

import (
	"regexp"
	"strings"
	"unicode"
)

// Label is what a player's menu shows of a track. Its fields are those of rtpdccp.Label.
type Label struct {
	Language    string
	Title       string
	Alternative bool
}

// maxTitle is in bytes.
const maxTitle = 512

var (
	languageTag  = regexp.MustCompile(`^[A-Za-z]{2,8}(-[A-Za-z0-9]{1,8}){0,4}$`)
	threeLetters = regexp.MustCompile(`^[a-z]{3}$`)
)

// Cleaned returns a label that is fit for SDP and for any container, whoever wrote it.
func (l Label) Cleaned() Label {
	if !languageTag.MatchString(l.Language) || l.Language == "und" {
		l.Language = ""
	}
	spaceForControl := func(c rune) rune {
		if unicode.IsControl(c) {
			return ' '
		}
		return c
	}
	title := strings.ToValidUTF8(l.Title[:min(len(l.Title), maxTitle)], "")
	l.Title = strings.TrimSpace(strings.Map(spaceForControl, title))
	return l
}

// ThreeLetters returns the language if it is a code of ISO 639-2, which is all that some containers can hold.
func (l Label) ThreeLetters() string {
	return threeLetters.FindString(strings.ToLower(l.Language))
}
