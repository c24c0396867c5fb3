package codec

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
)

// SDP is what a=rtpmap and a=fmtp say of a stream.
type SDP struct {
	Name       string
	ClockRate  uint32
	Channels   int
	Parameters string
}

// The names that a media type's registration gives to the numbers in a=rtpmap (RFC 4855 §3).
const (
	rateParameter     = "rate"
	channelsParameter = "channels"
)

// Values returns the parameters of a=fmtp, together with the clock rate and the channels.
func (s SDP) Values() map[string]string {
	values := Parameters(s.Parameters)
	values[rateParameter] = strconv.FormatUint(uint64(s.ClockRate), 10)
	values[channelsParameter] = strconv.Itoa(s.Channels)
	return values
}

// anyRate is a parameter by this project's convention. An offer cannot leave a clock rate open, and there are
// too few payload types to list PCM at every rate. So a receiver offers one rate with this parameter, and the
// answer may put the sender's rate and channels in its place.
const anyRate = "x-any-rate"

// TakesAnyRate reports whether an a=fmtp value lets an answer change the clock rate and the channels.
func TakesAnyRate(fmtp string) bool { return Parameters(fmtp)[anyRate] == "1" }

// WithFixedRate returns an a=fmtp value that no longer does.
func WithFixedRate(fmtp string) string {
	return strings.Join(without(fmtp, func(name string) bool { return name == anyRate }), ";")
}

// staticTypes are the payload types of RFC 3551 §6 that still see use.
var staticTypes = map[uint8]SDP{
	0:  {Name: "PCMU", ClockRate: 8000},
	3:  {Name: "GSM", ClockRate: 8000},
	8:  {Name: "PCMA", ClockRate: 8000},
	9:  {Name: "G722", ClockRate: 8000},
	10: {Name: "L16", ClockRate: 44100, Channels: 2},
	11: {Name: "L16", ClockRate: 44100},
	14: {Name: "MPA", ClockRate: VideoClock},
	18: {Name: "G729", ClockRate: 8000},
	26: {Name: "JPEG", ClockRate: VideoClock},
	31: {Name: "H261", ClockRate: VideoClock},
	32: {Name: "MPV", ClockRate: VideoClock},
	33: {Name: "MP2T", ClockRate: VideoClock},
	34: {Name: "H263", ClockRate: VideoClock},
}

// StaticType returns what a payload type means without an a=rtpmap.
func StaticType(payloadType uint8) (_ SDP, ok bool) {
	s, ok := staticTypes[payloadType]
	return s, ok
}

// add appends a parameter, unless its value is empty.
func (s *SDP) add(name, value string) {
	if value != "" {
		s.Parameters = strings.TrimPrefix(s.Parameters+";"+name+"="+value, ";")
	}
}

// A Parameter is a name in a=fmtp.
type Parameter struct {
	Name string
	// Default is what the parameter's absence means. If it is empty, absence agrees with any value.
	Default string
	// Digits is how many leading characters of the value count, or zero for all.
	Digits int
}

// significant returns the part of a value that counts, in lower case.
func (p Parameter) significant(value string) string {
	if p.Digits > 0 && len(value) > p.Digits {
		value = value[:p.Digits]
	}
	return strings.ToLower(value)
}

// Agree reports whether this end's a=fmtp value can stand for the peer's. What ours leaves out is left open.
func (f *Facts) Agree(ours, theirs string) bool {
	ourValues, theirValues := Parameters(ours), Parameters(theirs)
	for _, p := range f.Essential {
		our := p.significant(ourValues[p.Name])
		their := p.significant(cmp.Or(theirValues[p.Name], p.Default))
		if our != "" && their != "" && our != their {
			return false
		}
	}
	return true
}

// WithEssentials returns our a=fmtp value, with the essential parameters that only the other one has.
func (f *Facts) WithEssentials(ours, other string) string {
	ourValues, otherValues := Parameters(ours), Parameters(other)
	for _, p := range f.Essential {
		if ourValues[p.Name] == "" && otherValues[p.Name] != "" {
			ours = withParameter(ours, p.Name, otherValues[p.Name])
		}
	}
	return ours
}

// ProfileOf returns the profile that an a=fmtp value names, or "0" if it names none.
func (f *Facts) ProfileOf(fmtp string) string {
	return cmp.Or(f.Profile.significant(Parameters(fmtp)[f.Profile.Name]), "0")
}

// AllowsFragments reports whether an a=fmtp value lets the units of a frame be larger than a packet.
func (f *Facts) AllowsFragments(fmtp string) bool {
	return f.FragmentSwitch == "" || Parameters(fmtp)[f.FragmentSwitch] == "1"
}

// WithFragments returns an a=fmtp value, changed if need be so that it allows fragments.
func (f *Facts) WithFragments(fmtp string) string {
	if f.AllowsFragments(fmtp) {
		return fmtp
	}
	rest := without(fmtp, func(name string) bool { return name == f.FragmentSwitch })
	return strings.Join(slices.Insert(rest, 0, f.FragmentSwitch+"=1"), ";")
}

// AtEachClockRate returns the codec's SDP once for each rate that a stream may have. An offer needs this,
// since it cannot leave the rate open.
func (f *Facts) AtEachClockRate() []SDP {
	if f.ClockRates == nil {
		return []SDP{f.SDP}
	}
	all := slices.Repeat([]SDP{f.SDP}, len(f.ClockRates))
	for i, rate := range f.ClockRates {
		all[i].ClockRate = rate
	}
	return all
}

// FamiliarName returns a name from a=rtpmap as it is, unless people know the codec by quite another.
func FamiliarName(rtpName string) string {
	name := ByRTPName(rtpName).String()
	if strings.EqualFold(strings.ReplaceAll(name, ".", ""), rtpName) {
		return rtpName
	}
	return name
}

// Parameters splits the value of an a=fmtp line. Names come back in lower case.
func Parameters(fmtp string) map[string]string {
	parameters := map[string]string{}
	for pair := range strings.SplitSeq(fmtp, ";") {
		name, value, _ := strings.Cut(pair, "=")
		name = strings.ToLower(strings.TrimSpace(name))
		if name != "" {
			parameters[name] = strings.TrimSpace(value)
		}
	}
	return parameters
}

// without returns the name=value pairs of an a=fmtp line, less those that drop picks.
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

// WithoutStreamProperties drops the sprop parameters, which describe the stream of whoever wrote them.
func WithoutStreamProperties(fmtp string) string {
	rest := without(fmtp, func(name string) bool { return strings.HasPrefix(name, "sprop-") })
	return strings.TrimSpace(strings.Join(rest, ";"))
}
