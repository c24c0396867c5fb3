package sdpdccp

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/transport"
)

// This file reads and writes the attributes that Media has fields for.

func splitAttribute(l line) (Attribute, error) {
	name, value, _ := strings.Cut(l.Value, ":")
	name = strings.TrimSpace(name)
	if name == "" {
		return Attribute{}, l.errorf("the attribute has no name")
	}
	return Attribute{name, value}, nil
}

// parseAttribute takes a session-level attribute. Those that set a default for
// every section go into shared.
func (d *Description) parseAttribute(l line, shared *Media) error {
	a, err := splitAttribute(l)
	if err != nil {
		return err
	}
	switch strings.ToLower(a.Name) {
	case "sendrecv", "sendonly", "recvonly", "inactive", "setup", "connection", "fingerprint", "rtcp-mux", "extmap":
		return shared.parseAttribute(l)
	case "group":
		if words := strings.Fields(a.Value); len(words) > 0 && strings.EqualFold(words[0], "BUNDLE") {
			return d.addBundle(l, words[1:])
		}
	}
	d.Attributes = append(d.Attributes, a)
	return nil
}

func (d *Description) addBundle(l line, mids []string) error {
	all := slices.Concat(slices.Concat(d.Bundles...), mids)
	if len(all) > MaxMedia || len(d.Bundles) == MaxMedia {
		return l.errorf("over the limit of %d media sections", MaxMedia)
	}
	slices.Sort(all)
	if len(all) != len(slices.Compact(all)) {
		return l.errorf("a section can be in a BUNDLE group only once")
	}
	d.Bundles = append(d.Bundles, mids)
	return nil
}

func (d *Description) allAttributes() (all []Attribute) {
	for _, mids := range d.Bundles {
		value := "BUNDLE"
		for _, mid := range mids {
			value += " " + word(mid)
		}
		all = append(all, Attribute{"group", value})
	}
	return append(all, d.Attributes...)
}

func (m *Media) inherit(shared *Media) {
	m.Direction = cmp.Or(m.Direction, shared.Direction)
	m.Setup = cmp.Or(m.Setup, shared.Setup)
	m.Connection = cmp.Or(m.Connection, shared.Connection)
	m.RTCPMux = m.RTCPMux || shared.RTCPMux
	if m.Fingerprints == nil {
		m.Fingerprints = slices.Clone(shared.Fingerprints)
	}
	if m.Extensions == nil {
		m.Extensions = slices.Clone(shared.Extensions)
	}
}

func (m *Media) parseAttribute(l line) error {
	a, err := splitAttribute(l)
	if err != nil {
		return err
	}
	name, value := strings.ToLower(a.Name), strings.TrimSpace(a.Value)
	switch name {
	case "sendrecv", "sendonly", "recvonly", "inactive":
		err = setOnce(&m.Direction, Direction(name))
	case "setup":
		err = setChoice(&m.Setup, value, Active, Passive, ActPass, HoldConn)
	case "connection":
		err = setChoice(&m.Connection, value, New, Existing)
	case "mid":
		err = setOnce(&m.MID, value)
	case "tls-id":
		err = setOnce(&m.TLSID, value)
	case "rtcp-mux":
		m.RTCPMux = true
	case "bundle-only":
		m.BundleOnly = true
	case "rtcp":
		err = m.parseRTCP(value)
	case "extmap":
		err = m.parseExtension(value)
	case "crypto":
		err = m.parseCrypto(a)
	case "dccp-port":
		err = setPort(&m.DCCPPort, value)
	case "dccp-service-code":
		err = m.parseServiceCode(value)
	case "fingerprint":
		err = m.parseFingerprint(value)
	case "rtpmap", "fmtp":
		id, rest := cutWord(value)
		i := slices.IndexFunc(m.Formats, func(f Format) bool { return f.ID == id })
		switch {
		case i < 0:
			m.Attributes = append(m.Attributes, a)
		case name == "fmtp":
			err = setOnce(&m.Formats[i].Parameters, rest)
		default:
			err = m.Formats[i].parseMap(rest, m.Kind)
		}
	default:
		m.Attributes = append(m.Attributes, a)
	}
	if err != nil {
		return l.errorf("%v", err)
	}
	return nil
}

func cutWord(s string) (word, rest string) {
	if i := strings.IndexFunc(s, unicode.IsSpace); i >= 0 {
		return s[:i], strings.TrimSpace(s[i:])
	}
	return s, ""
}

var errContradiction = errors.New("contradicts an earlier line")

func setOnce[T comparable](field *T, value T) error {
	var zero T
	if *field != zero && *field != value {
		return errContradiction
	}
	*field = value
	return nil
}

func setChoice[T ~string](field *T, value string, choices ...T) error {
	if choice := T(strings.ToLower(value)); slices.Contains(choices, choice) {
		return setOnce(field, choice)
	}
	return fmt.Errorf("want one of %v", choices)
}

func setPort(field *uint16, value string) error {
	port, err := strconv.ParseUint(value, 10, 16)
	if err != nil || port == 0 {
		return errors.New("want a port from 1 to 65535")
	}
	return setOnce(field, uint16(port))
}

// serviceCodeZero stands among a section's Attributes for the code zero, since a zero in the ServiceCode
// field means that there is no such line.
var serviceCodeZero = Attribute{"dccp-service-code", "SC=0"}

// HasServiceCode reports whether the section has an a=dccp-service-code line. That tells a ServiceCode of
// zero, which is a valid code, from an absent one.
func (m *Media) HasServiceCode() bool {
	return m.ServiceCode != 0 || slices.Contains(m.Attributes, serviceCodeZero)
}

func (m *Media) parseServiceCode(value string) error {
	code, err := transport.ParseServiceCode(value)
	switch {
	case err != nil:
		return err
	case m.HasServiceCode() && code != m.ServiceCode:
		return errContradiction
	case !m.HasServiceCode() && code == 0:
		m.Attributes = append(m.Attributes, serviceCodeZero)
	}
	m.ServiceCode = code
	return nil
}

// parseRTCP follows RFC 3605 §2.1.
func (m *Media) parseRTCP(value string) error {
	port, rest := cutWord(value)
	if rest != "" {
		address, err := parseAddress(line{Field: Field{'c', rest}})
		if err != nil {
			return errors.New("want a port, and perhaps IN, IP4 or IP6, and an address")
		}
		m.RTCPAddress = address
	}
	return setPort(&m.RTCPPort, port)
}

func (m *Media) parseExtension(value string) error {
	head, rest := cutWord(value)
	number, direction, _ := strings.Cut(head, "/")
	id, err := strconv.ParseUint(number, 10, 16)
	e := Extension{ID: int(id)}
	e.URI, e.Attributes = cutWord(rest)
	if err != nil || id == 0 || e.URI == "" {
		return errors.New("want a number from 1, then a URI")
	}
	if lower := strings.ToLower(e.URI); strings.HasPrefix(lower, "urn:") {
		e.URI = lower
	}
	if direction != "" {
		err = setChoice(&e.Direction, direction, SendRecv, SendOnly, RecvOnly, Inactive)
	}
	// Only numbers up to 255 go on the wire. An offer may repeat a higher one, to
	// give the answerer a choice.
	clashes := func(other Extension) bool { return other == e || other.ID == e.ID && id <= 255 }
	i := slices.IndexFunc(m.Extensions, clashes)
	switch {
	case i >= 0:
		return setOnce(&m.Extensions[i], e)
	case len(m.Extensions) == maxRepeats:
		return errRepeats
	}
	m.Extensions = append(m.Extensions, e)
	return err
}

// maxRepeats bounds the lines of one kind that each section may inherit.
const maxRepeats = 256

var errRepeats = fmt.Errorf("over %d such lines", maxRepeats)

func (e Extension) value() string {
	head := strings.TrimSuffix(fmt.Sprintf("%d/%s", e.ID, e.Direction), "/")
	return strings.TrimSpace(fmt.Sprintf("%s %s %s", head, word(e.URI), e.Attributes))
}

// lacksRate reports whether what follows the payload type in a=rtpmap is only a name, as some devices write it.
func lacksRate(value string) bool {
	name := strings.TrimSuffix(value, "/")
	return name != "" && !strings.ContainsAny(name, "/ \t")
}

// usualRate returns the clock rate that a format has unless it says otherwise, or zero if there is none.
func usualRate(name, kind string) uint32 {
	if kind == codec.Video {
		return codec.VideoClock
	}
	return codec.ByRTPName(name).Facts().SDP.ClockRate
}

func (f *Format) parseMap(value, kind string) error {
	if lacksRate(value) {
		name := strings.TrimSuffix(value, "/")
		return cmp.Or(setOnce(&f.Name, name), setOnce(&f.ClockRate, usualRate(name, kind)))
	}
	parts := strings.SplitN(value+"//", "/", 4)
	rate, rateErr := strconv.ParseUint(parts[1], 10, 32)
	channels, channelsErr := strconv.ParseUint(cmp.Or(parts[2], "0"), 10, 8)
	if parts[0] == "" || rate == 0 || rateErr != nil || channelsErr != nil {
		return errors.New("want NAME/RATE or NAME/RATE/CHANNELS after the payload type")
	}
	return cmp.Or(setOnce(&f.Name, parts[0]), setOnce(&f.ClockRate, uint32(rate)), setOnce(&f.Channels, int(channels)))
}

var hashSizes = map[string]int{"sha-1": 20, "sha-224": 28, "sha-256": 32, "sha-384": 48, "sha-512": 64}

func (m *Media) parseFingerprint(value string) error {
	hash, digits := cutWord(strings.ToLower(value))
	sum, err := hex.DecodeString(strings.ReplaceAll(digits, ":", ""))
	if err != nil || len(sum) == 0 {
		return errors.New("want a hash function, then hexadecimal bytes with colons between them")
	}
	if size, known := hashSizes[hash]; known && len(sum) != size {
		return fmt.Errorf("%d bytes, and %s has %d", len(sum), hash, size)
	}
	if len(m.Fingerprints) == maxRepeats {
		return errRepeats
	}
	m.Fingerprints = append(m.Fingerprints, Fingerprint{hash, sum})
	return nil
}

// String returns the value of the attribute.
func (f Fingerprint) String() string {
	return f.Hash + " " + strings.ReplaceAll(fmt.Sprintf("% X", f.Value), " ", ":")
}

// allAttributes returns the typed fields as attributes, and then the others.
func (m *Media) allAttributes() (all []Attribute) {
	add := func(present bool, name, value string) {
		if present {
			all = append(all, Attribute{name, value})
		}
	}
	add(m.MID != "", "mid", m.MID)
	add(m.BundleOnly, "bundle-only", "")
	add(m.Direction != "", string(m.Direction), "")
	for _, f := range m.Formats {
		rtpmap := fmt.Sprintf("%s %s/%d/%d", f.ID, f.Name, f.ClockRate, f.Channels)
		rtpmap = strings.TrimSuffix(rtpmap, "/0")
		add(f.Name != "", "rtpmap", strings.TrimSuffix(rtpmap, "/0")) // the clock rate may be unknown too
		add(f.Parameters != "", "fmtp", f.ID+" "+f.Parameters)
	}
	for _, e := range m.Extensions {
		add(true, "extmap", e.value())
	}
	add(m.ServiceCode != 0, "dccp-service-code", m.ServiceCode.String())
	add(m.DCCPPort != 0, "dccp-port", strconv.Itoa(int(m.DCCPPort)))
	rtcp := strconv.Itoa(int(m.RTCPPort))
	if m.RTCPAddress != "" {
		rtcp += " IN " + addressType(m.RTCPAddress) + " " + word(m.RTCPAddress)
	}
	add(m.RTCPPort != 0, "rtcp", rtcp)
	add(m.RTCPMux, "rtcp-mux", "")
	add(m.Setup != "", "setup", string(m.Setup))
	add(m.Connection != "", "connection", string(m.Connection))
	for _, f := range m.Fingerprints {
		add(true, "fingerprint", f.String())
	}
	add(m.TLSID != "", "tls-id", m.TLSID)
	for _, c := range m.Cryptos {
		add(true, "crypto", c.value())
	}
	return append(all, m.Attributes...)
}
