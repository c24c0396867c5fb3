package negotiator

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// numbering hands out payload types, extension IDs and MIDs, so that each means one
// thing in every section, and for as long as the call lasts (RFC 3264 §8.3.2).
type numbering struct {
	codecs []rtpdccp.Codec
	uris   [256]string // by extension ID
	mids   int
}

func (n *numbering) nextMID() string {
	n.mids++
	return strconv.Itoa(n.mids - 1)
}

// remember takes note of the numbers that the peer's offer has chosen.
func (n *numbering) remember(m *sdpdccp.Media) {
	for _, c := range usableFormats(m) {
		if !n.taken(c.PayloadType) {
			n.codecs = append(n.codecs, c)
		}
	}
	for _, e := range m.Extensions {
		n.uris[e.ID] = e.URI
	}
}

func (n *numbering) taken(payloadType uint8) bool {
	return slices.ContainsFunc(n.codecs, func(c rtpdccp.Codec) bool { return c.PayloadType == payloadType })
}

func (n *numbering) extensions(uris []string) (all []sdpdccp.Extension, _ error) {
	for _, uri := range uris {
		id := 1 + slices.Index(n.uris[1:], uri)
		if id == 0 {
			id = 1 + slices.Index(n.uris[1:], "")
		}
		if id == 0 || uri == "" {
			return nil, errors.New("an RTP header extension has no URI, or there are over 255")
		}
		n.uris[id] = uri
		all = append(all, sdpdccp.Extension{ID: id, URI: uri})
	}
	return all, nil
}

func (n *numbering) formats(codecs []rtpdccp.Codec) (formats []sdpdccp.Format, _ error) {
	for _, c := range codecs {
		if c.Name == "" || c.ClockRate == 0 {
			return nil, fmt.Errorf("codec %q needs a name and a clock rate", c.Name)
		}
		if c.PayloadType > 127 || c.PayloadType >= 64 && c.PayloadType < 96 {
			return nil, fmt.Errorf("payload type %d could be taken for RTCP", c.PayloadType)
		}
		c.RepairType = 0
		if c.PayloadType == 0 && !n.number(&c) {
			return nil, errors.New("more codecs than there are payload types")
		}
		if !n.taken(c.PayloadType) {
			n.codecs = append(n.codecs, c)
		}
		f := formatOf(c)
		if i := slices.IndexFunc(formats, func(other sdpdccp.Format) bool { return other.ID == f.ID }); i < 0 {
			formats = append(formats, f)
		} else if formats[i] != f {
			return nil, fmt.Errorf("two codecs have payload type %d", c.PayloadType)
		}
	}
	return formats, nil
}

// number gives c a payload type: the one that it had earlier in the call, its static one, or else a free one.
// It returns false if none is free.
func (n *numbering) number(c *rtpdccp.Codec) bool {
	for _, known := range slices.Concat(n.codecs, staticCodecs) {
		c.PayloadType = known.PayloadType
		if *c == known {
			return true
		}
	}
	for _, span := range [][2]uint8{{96, 127}, {35, 63}} {
		for i := range span[1] - span[0] + 1 {
			c.PayloadType = span[0] + i
			if isRepair(*c) {
				// Repair formats count down, away from the numbers that applications pick.
				c.PayloadType = span[1] - i
			}
			if !n.taken(c.PayloadType) {
				return true
			}
		}
	}
	return false
}

// codecsForReoffer returns a track's codecs for a further offer. The one that its section
// uses stays first, with the same number. Those that could only match an offer, for
// lack of a clock rate, are left out.
func codecsForReoffer(codecs []rtpdccp.Codec, old *section) []rtpdccp.Codec {
	if old == nil {
		return codecs
	}
	inUse := codecsOf(&old.local)
	if send, receive := old.media.Send, old.media.Receive; len(receive) > 0 {
		inUse = slices.DeleteFunc(inUse, func(c rtpdccp.Codec) bool { return c.PayloadType != receive[0].PayloadType })
	} else if send != nil {
		inUse = slices.DeleteFunc(inUse, func(c rtpdccp.Codec) bool { return !compatible(c, *send) })
	}
	var first, rest []rtpdccp.Codec
	i := -1
	if len(inUse) > 0 {
		i = slices.IndexFunc(codecs, func(c rtpdccp.Codec) bool {
			c.PayloadType = inUse[0].PayloadType
			return c == inUse[0]
		})
		if i < 0 {
			i = slices.IndexFunc(codecs, func(c rtpdccp.Codec) bool { return compatible(c, inUse[0]) })
		}
	}
	for j, c := range codecs {
		if j == i {
			first = []rtpdccp.Codec{merge(c, inUse[0])}
		} else if c.ClockRate != 0 {
			rest = append(rest, c)
		}
	}
	if first == nil && rest == nil {
		return codecs
	}
	return append(first, rest...)
}
