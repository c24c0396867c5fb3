package negotiator

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// staticCodecs are the payload types of RFC 3551 §6 that still see use, which
// need no a=rtpmap.
var staticCodecs = func() (all []rtpdccp.Codec) {
	for n := range uint8(35) {
		if s, ok := codec.StaticType(n); ok {
			all = append(all, rtpdccp.Codec{PayloadType: n, Name: s.Name, ClockRate: s.ClockRate, Channels: s.Channels})
		}
	}
	return all
}()

// named completes a codec that has only a static payload type.
func named(c rtpdccp.Codec) rtpdccp.Codec {
	i := slices.IndexFunc(staticCodecs, func(s rtpdccp.Codec) bool { return s.PayloadType == c.PayloadType })
	if i >= 0 && c.Name == "" {
		return staticCodecs[i]
	}
	return c
}

func codecsOf(m *sdpdccp.Media) []rtpdccp.Codec { return slices.DeleteFunc(usableFormats(m), isRepair) }

// usableFormats returns the formats of m that can be used beside RTCP (RFC 5761 §4).
func usableFormats(m *sdpdccp.Media) (codecs []rtpdccp.Codec) {
	for _, f := range m.Formats {
		n, err := strconv.ParseUint(f.ID, 10, 7)
		c := rtpdccp.Codec{PayloadType: uint8(n), Name: f.Name, ClockRate: f.ClockRate, Channels: f.Channels}
		c = named(c)
		c.Parameters = f.Parameters
		looksLikeRTCP := n >= 64 && n < 96
		if err == nil && c.Name != "" && c.ClockRate != 0 && !looksLikeRTCP {
			codecs = append(codecs, c)
		}
	}
	return codecs
}

func formatOf(c rtpdccp.Codec) sdpdccp.Format {
	return sdpdccp.Format{
		ID:         strconv.Itoa(int(c.PayloadType)),
		Name:       c.Name,
		ClockRate:  c.ClockRate,
		Channels:   c.Channels,
		Parameters: c.Parameters,
	}
}

// chooseFormat answers with the first offered format that t has a codec for.
func (s *section) chooseFormat(t *Track, m *sdpdccp.Media) error {
	var names []string
	if t.Protocol != "" {
		if !slices.ContainsFunc(m.Formats, func(f sdpdccp.Format) bool { return f.ID == t.Protocol }) {
			return fmt.Errorf("this end does not speak %.40q", m.Formats[0].ID)
		}
		s.local.Formats = []sdpdccp.Format{{ID: t.Protocol}}
		return nil
	}
	for _, theirs := range codecsOf(m) {
		if s.local.Direction.Receives() && codec.TakesAnyRate(theirs.Parameters) { // it sends what it has offered
			theirs.Parameters = codec.WithFixedRate(theirs.Parameters)
		}
		names = append(names, fmt.Sprintf("%.20s/%d", theirs.Name, theirs.ClockRate))
		i := slices.IndexFunc(t.Codecs, func(ours rtpdccp.Codec) bool { return compatible(named(ours), theirs) })
		if i < 0 {
			continue
		}
		answer, ours := theirs, t.Codecs[i]
		answer.Parameters = codec.WithoutStreamProperties(theirs.Parameters)
		if s.local.Direction.Sends() {
			answer = merge(ours, answer)
			answer.Parameters = codec.ByRTPName(answer.Name).CapLevel(answer.Parameters, theirs.Parameters)
			s.media.Send = &answer
		}
		if s.local.Direction.Receives() {
			s.media.Receive = []rtpdccp.Codec{theirs}
			s.media.Label = labelOf(m)
		}
		s.local.Formats = []sdpdccp.Format{formatOf(answer)}
		s.answerRepair(m, theirs, answer.ClockRate)
		return nil
	}
	return fmt.Errorf("this end has none of its codecs, %.200q", strings.Join(names, ", "))
}

// takeFormats settles the codecs of an offered section from its answer. Each end
// sends with the other's payload types (RFC 3264 §5.1), and its own parameters.
func (s *section) takeFormats(m *sdpdccp.Media) error {
	offered, common := codecsOf(&s.local), false
	for _, theirs := range codecsOf(m) {
		i := slices.IndexFunc(offered, func(c rtpdccp.Codec) bool {
			return c.PayloadType == theirs.PayloadType && compatible(c, theirs)
		})
		if i < 0 {
			i = slices.IndexFunc(offered, func(c rtpdccp.Codec) bool { return compatible(c, theirs) })
		}
		if i < 0 {
			continue
		}
		send, receive := offered[i], theirs
		send.PayloadType, receive.PayloadType = theirs.PayloadType, offered[i].PayloadType
		if t, r := repairType(m, theirs), repairType(&s.local, offered[i]); t != 0 && r != 0 {
			send.RepairType, receive.RepairType = t, r
		}
		if !common {
			common = true
			s.media.Feedback = feedbackOf(m, theirs.PayloadType)
		}
		if s.local.Direction.Sends() && m.Direction.Receives() && s.media.Send == nil {
			s.media.Send = &send
		}
		if s.local.Direction.Receives() && m.Direction.Sends() {
			s.media.Receive = append(s.media.Receive, receive)
			s.media.Label = labelOf(m)
		}
	}
	if !common {
		return errors.New("it has none of the offered codecs")
	}
	return nil
}
