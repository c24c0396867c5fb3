package negotiator

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// essential lists the parameters on which two ends must agree, each with what its
// absence means ("" for anything). The rest only describe. VP8 and Opus have none.
var essential = map[string]map[string]string{
	"h264":          {"packetization-mode": "0", "profile-level-id": ""},                            // RFC 6184 §8.2.2
	"h265":          {"profile-space": "0", "profile-id": "1", "tier-flag": "0", "tx-mode": "SRST"}, // RFC 7798 §7.2.2
	"vp9":           {"profile-id": "0"},                                                            // RFC 9628 §6.1.2
	"av1":           {"profile": "0"},
	"mpeg4-generic": {"mode": ""},
}

// compatible reports whether one of this end's codecs can stand for the peer's.
func compatible(ours, theirs rtpdccp.Codec) bool {
	name := strings.ToLower(ours.Name)
	if name != strings.ToLower(theirs.Name) || ours.ClockRate != 0 && ours.ClockRate != theirs.ClockRate {
		return false
	}
	// AAC and Opus streams say for themselves how many channels they have.
	if ours.Channels != 0 && ours.Channels != max(theirs.Channels, 1) && name != "mpeg4-generic" && name != "opus" {
		return false
	}
	a, b := codec.Parameters(ours.Parameters), codec.Parameters(theirs.Parameters)
	for key, absent := range essential[name] {
		x, y := a[key], cmp.Or(b[key], absent)
		if key == "profile-level-id" { // only its profile
			x, y = x[:min(2, len(x))], y[:min(2, len(y))]
		}
		if x != "" && y != "" && !strings.EqualFold(x, y) {
			return false
		}
	}
	return true
}

// merge completes one of this end's codecs from a compatible one, whose number it takes.
func merge(ours, other rtpdccp.Codec) rtpdccp.Codec {
	c := other
	if !strings.EqualFold(c.Name, "opus") { // always 2 in SDP (RFC 7587 §7)
		c.Channels = cmp.Or(ours.Channels, other.Channels)
	}
	if ours.Parameters == "" {
		return c
	}
	c.Parameters = ours.Parameters
	a, b := codec.Parameters(ours.Parameters), codec.Parameters(other.Parameters)
	for _, key := range slices.Sorted(maps.Keys(essential[strings.ToLower(c.Name)])) {
		if a[key] == "" && b[key] != "" {
			c.Parameters = withParameter(c.Parameters, key, b[key])
		}
	}
	return c
}

// capLevel returns an answer's parameters with a level no higher than the offer's.
// H.264 allows a higher one if both say so.
func capLevel(answer, offer rtpdccp.Codec) string {
	a, b := codec.Parameters(answer.Parameters), codec.Parameters(offer.Parameters)
	switch strings.ToLower(answer.Name) {
	case "h264":
		x, y := strings.ToLower(a["profile-level-id"]), strings.ToLower(b["profile-level-id"])
		asymmetric := a["level-asymmetry-allowed"] == "1" && b["level-asymmetry-allowed"] == "1"
		if len(x) == 6 && len(y) == 6 && x[4:] > y[4:] && !asymmetric {
			return withParameter(answer.Parameters, "profile-level-id", x[:4]+y[4:])
		}
	case "h265":
		x, _ := strconv.Atoi(a["level-id"])
		if y, err := strconv.Atoi(b["level-id"]); err == nil && x > y {
			return withParameter(answer.Parameters, "level-id", b["level-id"])
		}
	}
	return answer.Parameters
}

func without(fmtp string, drop func(name string) bool) []string {
	return slices.DeleteFunc(strings.Split(fmtp, ";"), func(p string) bool {
		name, _, _ := strings.Cut(p, "=")
		name = strings.ToLower(strings.TrimSpace(name))
		return name == "" || drop(name)
	})
}

func withParameter(fmtp, key, value string) string {
	return strings.Join(append(without(fmtp, func(name string) bool { return name == key }), key+"="+value), ";")
}

// withoutStreamProperties drops the sprop parameters, which describe the stream
// of whoever wrote them.
func withoutStreamProperties(fmtp string) string {
	return strings.TrimSpace(strings.Join(without(fmtp, func(name string) bool { return strings.HasPrefix(name, "sprop-") }), ";"))
}
