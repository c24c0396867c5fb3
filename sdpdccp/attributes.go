package sdpdccp

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/dccpmedia/dccpmedia/transport"
)

// This file reads and writes the attributes that Media has fields for.

func splitAttribute(l line) (Attribute, error) {
	name, value, _ := strings.Cut(l.Value, ":")
	if name = strings.TrimSpace(name); name == "" {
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
	case "sendrecv", "sendonly", "recvonly", "inactive", "setup", "connection", "fingerprint", "rtcp-mux":
		return shared.parseAttribute(l)
	default:
		d.Attributes = append(d.Attributes, a)
		return nil
	}
}

func (m *Media) inherit(shared *Media) {
	m.Direction = cmp.Or(m.Direction, shared.Direction)
	m.Setup = cmp.Or(m.Setup, shared.Setup)
	m.Connection = cmp.Or(m.Connection, shared.Connection)
	m.RTCPMux = m.RTCPMux || shared.RTCPMux
	if m.Fingerprints == nil {
		m.Fingerprints = slices.Clone(shared.Fingerprints)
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
	case "dccp-port":
		err = setPort(&m.DCCPPort, value)
	case "dccp-service-code":
		var code transport.ServiceCode
		if code, err = transport.ParseServiceCode(value); err == nil {
			err = setOnce(&m.ServiceCode, code)
		}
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
			err = m.Formats[i].parseMap(rest)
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
	if i := strings.IndexAny(s, " \t"); i >= 0 {
		return s[:i], strings.TrimSpace(s[i:])
	}
	return s, ""
}

func setOnce[T comparable](field *T, value T) error {
	var zero T
	if *field != zero && *field != value {
		return errors.New("contradicts an earlier line")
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

func (f *Format) parseMap(value string) error {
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
	add(m.Direction != "", string(m.Direction), "")
	for _, f := range m.Formats {
		add(f.Name != "", "rtpmap", strings.TrimSuffix(fmt.Sprintf("%s %s/%d/%d", f.ID, f.Name, f.ClockRate, f.Channels), "/0"))
		add(f.Parameters != "", "fmtp", f.ID+" "+f.Parameters)
	}
	add(m.ServiceCode != 0, "dccp-service-code", m.ServiceCode.String())
	add(m.DCCPPort != 0, "dccp-port", strconv.Itoa(int(m.DCCPPort)))
	add(m.RTCPMux, "rtcp-mux", "")
	add(m.Setup != "", "setup", string(m.Setup))
	add(m.Connection != "", "connection", string(m.Connection))
	for _, f := range m.Fingerprints {
		add(true, "fingerprint", f.String())
	}
	add(m.TLSID != "", "tls-id", m.TLSID)
	return append(all, m.Attributes...)
}
