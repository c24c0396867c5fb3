package sdpdccp

import (
	"cmp"
	"fmt"
	"strings"
	"unicode"

	"github.com/pion/sdp/v3"
)

// Marshal returns the description as SDP text. Text in a field stays in its
// line: line breaks become spaces, and spaces in what must be one word become
// underscores. It fails if the result would not be valid.
func (d *Description) Marshal() ([]byte, error) {
	out := sdp.SessionDescription{
		Origin: sdp.Origin{
			Username: word(d.Origin.Username), SessionID: d.Origin.SessionID, SessionVersion: d.Origin.Version,
			NetworkType: "IN", AddressType: addressType(d.Origin.Address), UnicastAddress: word(d.Origin.Address),
		},
		SessionName:           sdp.SessionName(cmp.Or(strings.TrimSpace(text(d.Name)), "-")),
		ConnectionInformation: connection(d.Address),
		TimeDescriptions:      []sdp.TimeDescription{{Timing: sdp.Timing{StartTime: d.Start, StopTime: d.Stop}}},
		Attributes:            attributes(d.allAttributes()),
	}
	fields := [][]Field{d.Fields}
	for i := range d.Media {
		out.MediaDescriptions = append(out.MediaDescriptions, d.Media[i].describe())
		fields = append(fields, d.Media[i].Fields)
	}
	body, err := out.Marshal()
	if err != nil {
		return nil, err
	}

	// The other lines go in as they are, since pion/sdp has no place for some.
	blocks, err := split(string(body))
	if err != nil {
		return nil, err
	}
	for i := range blocks {
		for _, f := range fields[i] {
			if strings.IndexByte("iuepcbtrzk", f.Type) < 0 || i > 0 && sessionOnly(f) {
				return nil, &Error{Reason: fmt.Sprintf("a Field cannot have the type %q", f.Type)}
			}
			blocks[i] = append(blocks[i], line{Field: Field{f.Type, text(f.Value)}})
		}
	}
	body = join(blocks)
	if _, err := Parse(body); err != nil {
		return nil, err
	}
	return body, nil
}

func (m *Media) describe() *sdp.MediaDescription {
	name := sdp.MediaName{
		Media:  word(m.Kind),
		Port:   sdp.RangedPort{Value: int(m.Port)},
		Protos: []string{word(string(m.Proto))},
	}
	if m.PortCount > 0 {
		name.Port.Range = &m.PortCount
	}
	for _, f := range m.Formats {
		name.Formats = append(name.Formats, word(f.ID))
	}
	return &sdp.MediaDescription{
		MediaName:             name,
		ConnectionInformation: connection(m.Address),
		Attributes:            attributes(m.allAttributes()),
	}
}

func attributes(list []Attribute) (out []sdp.Attribute) {
	for _, a := range list {
		out = append(out, sdp.Attribute{Key: strings.ReplaceAll(text(a.Name), ":", "_"), Value: text(a.Value)})
	}
	return out
}

func connection(address string) *sdp.ConnectionInformation {
	if address == "" {
		return nil
	}
	return &sdp.ConnectionInformation{
		NetworkType: "IN",
		AddressType: addressType(address),
		Address:     &sdp.Address{Address: word(address)},
	}
}

func addressType(address string) string {
	if strings.Contains(address, ":") {
		return "IP6"
	}
	return "IP4"
}

var lineBreaks = strings.NewReplacer("\r", " ", "\n", " ", "\x00", " ")

// text keeps s within one line.
func text(s string) string { return lineBreaks.Replace(s) }

// word makes s exactly one word.
func word(s string) string {
	return cmp.Or(strings.Join(strings.FieldsFunc(text(s), unicode.IsSpace), "_"), "-")
}
