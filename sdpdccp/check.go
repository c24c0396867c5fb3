package sdpdccp

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/dccpmedia/dccpmedia/transport"
)

// Check is Parse that also says where a body that it understands breaks a
// standard, in the order of its lines. It says nothing about the encoding, line
// endings, blank space or letter case.
func Check(body []byte) (d *Description, warnings []*Error, err error) {
	d, blocks, err := parse(body)
	if err != nil {
		return nil, nil, err
	}
	c := checker{d: d}
	c.session(blocks)
	for i, b := range blocks[1:] {
		c.order(b)
		c.media(&d.Media[i], b)
	}
	slices.SortStableFunc(c.warnings, func(a, b *Error) int { return cmp.Compare(a.Line, b.Line) })
	return d, c.warnings, nil
}

// ServiceFor returns the Service Code for RTP with a kind of media (RFC 5762 §5.2).
func ServiceFor(kind string) transport.ServiceCode {
	name := cmp.Or(map[string]string{"audio": "RTPA", "video": "RTPV", "text": "RTPT"}[kind], "RTPO")
	return transport.ServiceCode(binary.BigEndian.Uint32([]byte(name)))
}

type checker struct {
	d        *Description
	warnings []*Error
}

func (c *checker) warn(when bool, l line, format string, args ...any) {
	if when {
		c.warnings = append(c.warnings, l.errorf(format, args...))
	}
}

func (c *checker) order(b block) {
	for i := 1; i < len(b); i++ {
		c.warn(rank(b[i].Type) < rank(b[i-1].Type), b[i], "belongs before %c= (RFC 8866 §5)", b[i-1].Type)
	}
}

// attribute returns a line's name in lower case, if it is an attribute.
func (l line) attribute() (name, value string) {
	if l.Type != 'a' {
		return "", ""
	}
	name, value, _ = strings.Cut(l.Value, ":")
	return strings.ToLower(strings.TrimSpace(name)), value
}

func (c *checker) session(blocks []block) {
	b := blocks[0]
	for _, letter := range []byte("st") {
		if !slices.ContainsFunc(b, func(l line) bool { return l.Type == letter }) {
			reason := fmt.Sprintf("the %c= line is missing (RFC 8866 §5)", letter)
			c.warnings = append(c.warnings, &Error{Reason: reason})
		}
	}
	if len(blocks) > 1 {
		late := func(l line) bool { return l.number > blocks[1][0].number }
		for _, l := range b {
			c.warn(late(l), l, "belongs before the first m= line (RFC 8866 §5)")
		}
		c.order(slices.DeleteFunc(slices.Clone(b), late))
	} else {
		c.order(b)
	}
	for _, l := range b {
		c.warn(l.Type == 'o' && len(strings.Fields(l.Value)) != 6, l, "has more than its six fields (RFC 8866 §5.2)")
		c.warn(l.Type == 'o' && max(c.d.Origin.SessionID, c.d.Origin.Version) > math.MaxInt64, l,
			"an offer's numbers must fit a signed 64-bit integer (RFC 3264 §5)")
		if l.Type == 't' {
			_, _, ok := parseTiming(l)
			c.warn(!ok, l, "wants a start time and a stop time; t=0 0 is assumed (RFC 8866 §5.9)")
		}
		switch name, value := l.attribute(); name {
		case "rtcp-mux":
			c.warn(true, l, "belongs in each media section, and is taken to apply to all (RFC 5761 §5.1.1)")
		case "rtpmap", "fmtp", "mid", "bundle-only", "rtcp", "rtcp-fb", "crypto",
			"dccp-port", "dccp-service-code", "tls-id":
			c.warn(true, l, "has no effect before the first m= line")
		case "group":
			_, mids := cutWord(strings.TrimSpace(value))
			unknown := slices.ContainsFunc(strings.Fields(mids), func(mid string) bool {
				return !slices.ContainsFunc(c.d.Media, func(m Media) bool { return m.MID == mid })
			})
			c.warn(unknown, l, "names an a=mid that no section has")
		}
	}
}

// isStatic reports whether RFC 3551 §6 gives a payload type its meaning.
func isStatic(n uint64) bool {
	return n == 0 || n >= 3 && n <= 18 || n == 25 || n == 26 || n == 28 || n >= 31 && n <= 34
}

func (c *checker) media(m *Media, b block) {
	head := b[0]
	c.warn(strings.Contains(m.Kind, "/"), head, "a media type is one word, without a slash (RFC 8866 §5.14)")
	c.warn(m.Port != 0 && c.d.Host(m) == "", head, "no c= line gives the section's address (RFC 8866 §5.7)")
	c.warn(m.Port != 0 && m.Proto.IsEncapsulated() && m.DCCPPort == 0, head,
		"needs a=dccp-port, even in a BUNDLE group (RFC 6773 §5.2)")
	hasRTPMap := slices.ContainsFunc(m.Formats, func(f Format) bool { return f.Name != "" })
	c.warn(m.Proto.IsDCCP() && !m.Proto.IsRTP() && hasRTPMap, head,
		"has a=rtpmap, but RTP needs a protocol such as %s/RTP/AVP (RFC 5762 §5.1)", m.Proto)
	for _, f := range m.Formats {
		const firstDynamic = 96
		n, err := strconv.ParseUint(f.ID, 10, 7)
		c.warn(m.Proto.IsRTP() && err != nil, head, "%.20q is not an RTP payload type (RFC 8866 §5.14)", f.ID)
		c.warn(m.Proto.IsRTP() && err == nil && !isStatic(n) && f.Name == "" && m.Port != 0, head,
			"payload type %d has no a=rtpmap (RFC 8866 §6.6)", n)
		c.warn(m.Proto.IsRTP() && err == nil && m.RTCPMux && n >= 64 && n < firstDynamic, head,
			"payload type %d cannot be told from RTCP (RFC 5761 §4)", n)
	}
	for _, l := range b[1:] {
		switch name, value := l.attribute(); name {
		case "rtpmap", "fmtp":
			id, rest := cutWord(strings.TrimSpace(value))
			c.warn(name == "rtpmap" && lacksRate(rest), l,
				"has no clock rate; the codec's own is assumed (RFC 8866 §6.6)")
			listed := slices.ContainsFunc(m.Formats, func(f Format) bool { return f.ID == id })
			c.warn(!listed, l, "the m= line does not list this format")
		case "rtcp":
			c.warn(m.Proto.IsDCCP() && m.Proto.IsRTP() && !m.RTCPMux && m.Setup != Active && c.d.RTCPSharesPort(m), l,
				"without a=rtcp-mux, RTCP needs a DCCP port of its own (RFC 5762 §5.4)")
		case "dccp-service-code":
			c.warn(m.Proto.IsRTP() && m.ServiceCode != ServiceFor(m.Kind) && len(c.d.Bundles) == 0, l,
				"%v is the usual code for this media type (RFC 5762 §5.2)", ServiceFor(m.Kind))
		case "dccp-port":
			c.warn(!m.Proto.IsEncapsulated(), l, "has no effect without UDP/DCCP (RFC 6773 §5.2)")
		}
	}
}
