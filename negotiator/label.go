package negotiator

import (
	"slices"
	"strings"

	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// A track's label is in its section's a=lang (RFC 8866 §6.12), i= (§5.4) and a=content (RFC 4796 §5).

var alternativeContent = sdpdccp.Attribute{Name: "content", Value: "alt"}

// addLabel adds a label to a copy of a section.
func addLabel(m *sdpdccp.Media, l rtpdccp.Label) {
	m.Attributes = slices.Clone(m.Attributes)
	if l.Language != "" {
		m.Attributes = append(m.Attributes, sdpdccp.Attribute{Name: "lang", Value: l.Language})
	}
	if l.Alternative {
		m.Attributes = append(m.Attributes, alternativeContent)
	}
	if l.Title == "" {
		return
	}
	// SDP is refused if a line seems to run on into a key. A call must not fail for a title that looks like that.
	title := []sdpdccp.Field{{Type: 'i', Value: l.Title}}
	if _, err := (&sdpdccp.Description{Fields: title}).Marshal(); err == nil {
		m.Fields = slices.Concat(m.Fields, title)
	}
}

// labelOf is the reverse of addLabel. Of several languages it takes the first.
func labelOf(m *sdpdccp.Media) (l rtpdccp.Label) {
	for _, f := range m.Fields {
		if f.Type == 'i' {
			l.Title = f.Value
		}
	}
	for _, a := range m.Attributes {
		switch value := strings.TrimSpace(a.Value); {
		case strings.EqualFold(a.Name, "lang") && l.Language == "":
			l.Language = value
		case strings.EqualFold(a.Name, alternativeContent.Name):
			l.Alternative = slices.Contains(strings.Split(value, ","), alternativeContent.Value)
		}
	}
	return l
}
