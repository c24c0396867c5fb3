package negotiator

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/payload"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// staticCodecs are the payload types of RFC 3551 §6 that still see use, which
// need no a=rtpmap.
var staticCodecs = []rtpdccp.Codec{
	{PayloadType: 0, Name: "PCMU", ClockRate: 8000}, {PayloadType: 3, Name: "GSM", ClockRate: 8000},
	{PayloadType: 8, Name: "PCMA", ClockRate: 8000}, {PayloadType: 9, Name: "G722", ClockRate: 8000},
	{PayloadType: 14, Name: "MPA", ClockRate: 90000}, {PayloadType: 18, Name: "G729", ClockRate: 8000},
	{PayloadType: 26, Name: "JPEG", ClockRate: 90000}, {PayloadType: 31, Name: "H261", ClockRate: 90000},
	{PayloadType: 32, Name: "MPV", ClockRate: 90000}, {PayloadType: 33, Name: "MP2T", ClockRate: 90000},
	{PayloadType: 34, Name: "H263", ClockRate: 90000},
}

// codecsOf returns the formats of m that can be used beside RTCP (RFC 5761 §4).
func codecsOf(m *sdpdccp.Media) (codecs []rtpdccp.Codec) {
	for _, f := range m.Formats {
		n, err := strconv.ParseUint(f.ID, 10, 7)
		c := rtpdccp.Codec{PayloadType: uint8(n), Name: f.Name, ClockRate: f.ClockRate, Channels: f.Channels}
		if i := slices.IndexFunc(staticCodecs, func(s rtpdccp.Codec) bool { return s.PayloadType == c.PayloadType }); i >= 0 && c.Name == "" {
			c = staticCodecs[i]
		}
		if c.Parameters = f.Parameters; err == nil && c.Name != "" && (n < 64 || n >= 96) {
			codecs = append(codecs, c)
		}
	}
	return codecs
}

func formatOf(c rtpdccp.Codec) sdpdccp.Format {
	return sdpdccp.Format{ID: strconv.Itoa(int(c.PayloadType)), Name: c.Name, ClockRate: c.ClockRate, Channels: c.Channels, Parameters: c.Parameters}
}

// payloadTypes numbers the codecs of an offer, so that a number means one thing
// in all of its sections.
type payloadTypes struct {
	known []rtpdccp.Codec
}

func (p *payloadTypes) formats(codecs []rtpdccp.Codec) (formats []sdpdccp.Format, _ error) {
	for _, c := range codecs {
		if c.Name == "" || c.ClockRate == 0 {
			return nil, fmt.Errorf("codec %q needs a name and a clock rate", c.Name)
		}
		if c.PayloadType > 127 || c.PayloadType >= 64 && c.PayloadType < 96 {
			return nil, fmt.Errorf("payload type %d cannot share a connection with RTCP", c.PayloadType)
		}
		if c.PayloadType == 0 && !p.number(&c) {
			return nil, errors.New("more codecs than there are payload types")
		}
		p.known = append(p.known, c)
		formats = append(formats, formatOf(c))
	}
	return formats, nil
}

// number gives c the type that it has by standard or from earlier, or a free one.
func (p *payloadTypes) number(c *rtpdccp.Codec) bool {
	for _, known := range slices.Concat(p.known, staticCodecs) {
		if c.PayloadType = known.PayloadType; *c == known {
			return true
		}
	}
	for _, span := range [][2]uint8{{96, 127}, {35, 63}} {
		for c.PayloadType = span[0]; c.PayloadType <= span[1]; c.PayloadType++ {
			if !slices.ContainsFunc(p.known, func(k rtpdccp.Codec) bool { return k.PayloadType == c.PayloadType }) {
				return true
			}
		}
	}
	return false
}

// essential lists the parameters on which two ends must agree, with the number
// of leading characters that count (zero for all). The rest only describe.
var essential = map[string]map[string]int{
	"h264":          {"packetization-mode": 0, "profile-level-id": 2},
	"mpeg4-generic": {"mode": 0},
}

// compatible reports whether one of this end's codecs can stand for the peer's.
func compatible(ours, theirs rtpdccp.Codec) bool {
	name := strings.ToLower(ours.Name)
	if name != strings.ToLower(theirs.Name) || ours.ClockRate != 0 && ours.ClockRate != theirs.ClockRate {
		return false
	}
	// AAC's own config parameter says how many channels a stream has.
	if ours.Channels != 0 && ours.Channels != max(theirs.Channels, 1) && name != "mpeg4-generic" {
		return false
	}
	a, b := payload.Parameters(ours.Parameters), payload.Parameters(theirs.Parameters)
	if name == "h264" {
		b["packetization-mode"] = cmp.Or(b["packetization-mode"], "0") // RFC 6184 §8.1
	}
	for key, n := range essential[name] {
		x, y := a[key], b[key]
		if n > 0 {
			x, y = x[:min(n, len(x))], y[:min(n, len(y))]
		}
		if x != "" && y != "" && !strings.EqualFold(x, y) {
			return false
		}
	}
	return true
}

// chooseFormat answers with the first offered format that t has a codec for.
func (s *section) chooseFormat(t *Track, m *sdpdccp.Media) error {
	var names []string
	for _, theirs := range codecsOf(m) {
		names = append(names, fmt.Sprintf("%.20s/%d", theirs.Name, theirs.ClockRate))
		i := slices.IndexFunc(t.Codecs, func(ours rtpdccp.Codec) bool { return compatible(ours, theirs) })
		if i < 0 {
			continue
		}
		answer, ours := theirs, t.Codecs[i]
		answer.Parameters = withoutStreamProperties(theirs.Parameters)
		if s.local.Direction.Sends() {
			answer.Channels, answer.Parameters = cmp.Or(ours.Channels, theirs.Channels), cmp.Or(ours.Parameters, answer.Parameters)
			s.media.Send = &answer
		}
		if s.local.Direction.Receives() {
			s.media.Receive = []rtpdccp.Codec{theirs}
		}
		s.local.Formats = []sdpdccp.Format{formatOf(answer)}
		return nil
	}
	return fmt.Errorf("this end has none of its codecs, %.200q", strings.Join(names, ", "))
}

// withoutStreamProperties drops the sprop parameters, which describe the stream
// of whoever wrote them.
func withoutStreamProperties(fmtp string) string {
	return strings.Join(slices.DeleteFunc(strings.Split(fmtp, ";"), func(p string) bool {
		return strings.HasPrefix(strings.ToLower(strings.TrimSpace(p)), "sprop-")
	}), ";")
}

// takeFormats settles the codecs of an offered section from its answer. Each end
// sends with the other's payload types (RFC 3264 §5.1), and its own parameters.
func (s *section) takeFormats(m *sdpdccp.Media) error {
	s.media.Send, s.media.Receive = nil, nil
	offered, common := codecsOf(&s.local), false
	for _, theirs := range codecsOf(m) {
		i := slices.IndexFunc(offered, func(c rtpdccp.Codec) bool { return c.PayloadType == theirs.PayloadType && compatible(c, theirs) })
		if i < 0 {
			i = slices.IndexFunc(offered, func(c rtpdccp.Codec) bool { return compatible(c, theirs) })
		}
		if i < 0 {
			continue
		}
		send, receive := offered[i], theirs
		send.PayloadType, receive.PayloadType, common = theirs.PayloadType, offered[i].PayloadType, true
		if s.local.Direction.Sends() && m.Direction.Receives() && s.media.Send == nil {
			s.media.Send = &send
		}
		if s.local.Direction.Receives() && m.Direction.Sends() {
			s.media.Receive = append(s.media.Receive, receive)
		}
	}
	if !common {
		return errors.New("it has none of the offered codecs")
	}
	return nil
}
