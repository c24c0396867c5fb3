package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/redact"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// sdpReport is what `sendrecv sdp` says of a body. It leaves keys out.
type sdpReport struct {
	Name     string          `json:"name"`
	Origin   string          `json:"origin"`
	Bundles  [][]string      `json:"bundles,omitempty"`
	Media    []sectionReport `json:"media"`
	Warnings []warningReport `json:"warnings"`
	answer   []byte
}

type sectionReport struct {
	Kind        string             `json:"kind"`
	Proto       sdpdccp.Proto      `json:"proto"`
	MID         string             `json:"mid,omitempty"`
	Direction   sdpdccp.Direction  `json:"direction"`
	Address     string             `json:"address,omitempty"`
	Port        uint16             `json:"port"`
	DCCPPort    uint16             `json:"dccp_port,omitempty"`
	ServiceCode string             `json:"service_code,omitempty"`
	Setup       sdpdccp.Setup      `json:"setup,omitempty"`
	Connection  sdpdccp.Connection `json:"connection,omitempty"`
	RTCPMux     bool               `json:"rtcp_mux"`
	RTCPPort    uint16             `json:"rtcp_port,omitempty"`
	Security    string             `json:"security"`
	Formats     []formatReport     `json:"formats"`
	Extensions  []string           `json:"extensions,omitempty"`
	Usable      bool               `json:"usable"`
	Declined    string             `json:"declined,omitempty"`
}

type formatReport struct {
	ID         string `json:"id"`
	Name       string `json:"name,omitempty"`
	ClockRate  uint32 `json:"clock_rate,omitempty"`
	Channels   int    `json:"channels,omitempty"`
	Parameters string `json:"parameters,omitempty"`
}

type warningReport struct {
	Line   int    `json:"line,omitempty"`
	Text   string `json:"text,omitempty"`
	Reason string `json:"reason"`
}

func explainSDP(body []byte) (*sdpReport, error) {
	d, warnings, err := sdpdccp.Check(body)
	if err != nil {
		return nil, err
	}
	r := &sdpReport{
		Name:    redact.URLs(d.Name),
		Origin:  d.Origin.Address,
		Bundles: d.Bundles,
		// In JSON these are lists even when they are empty.
		Media:    []sectionReport{},
		Warnings: []warningReport{},
	}
	for _, w := range warnings {
		r.Warnings = append(r.Warnings, warningReport(*w))
	}
	call, err := trialAnswer(*d)
	if err != nil {
		return nil, err
	}
	defer call.Close()
	r.answer = call.SDP()
	answer, err := sdpdccp.Parse(r.answer)
	if err != nil {
		return nil, err
	}
	reasons := call.Declined() // one for each section with port 0, in order
	for i := range d.Media {
		s := explainSection(d, &d.Media[i])
		s.Usable = answer.Media[i].Port != 0
		if !s.Usable {
			s.Declined = errors.Unwrap(reasons[0]).Error()
			if errors.Is(reasons[0], negotiator.ErrNative) {
				s.Declined = "native DCCP needs --native"
			}
			reasons = reasons[1:]
		}
		r.Media = append(r.Media, s)
	}
	return r, nil
}

// connectionSection returns the section that describes the connection of m. A bundled section may
// leave that to the bundle's tagged section (RFC 9143 §7.1.3), and then has no a=rtcp-mux.
func connectionSection(d *sdpdccp.Description, m *sdpdccp.Media) *sdpdccp.Media {
	found := m
	for _, mids := range d.Bundles {
		if m.RTCPMux || !slices.Contains(mids, m.MID) {
			continue
		}
		isTagged := func(other sdpdccp.Media) bool { return other.MID == mids[0] && other.RTCPMux }
		if i := slices.IndexFunc(d.Media, isTagged); i >= 0 {
			found = &d.Media[i]
		}
	}
	return found
}

func explainSection(d *sdpdccp.Description, m *sdpdccp.Media) sectionReport {
	conn := connectionSection(d, m)
	s := sectionReport{
		Kind:       m.Kind,
		Proto:      m.Proto,
		MID:        m.MID,
		Direction:  cmp.Or(m.Direction, sdpdccp.SendRecv),
		Address:    d.Host(m),
		Port:       m.Port,
		DCCPPort:   conn.DCCPPort,
		Setup:      conn.Setup,
		Connection: conn.Connection,
		RTCPMux:    conn.RTCPMux,
		RTCPPort:   conn.RTCPPort,
		Security:   securityOf(conn),
	}
	if m.Proto.IsDCCP() && !m.Proto.IsEncapsulated() {
		s.DCCPPort = m.Port
	}
	if conn.ServiceCode != 0 {
		s.ServiceCode = conn.ServiceCode.String()
	}
	for _, f := range m.Formats {
		s.Formats = append(s.Formats, formatReport(f))
	}
	for _, e := range m.Extensions {
		s.Extensions = append(s.Extensions, fmt.Sprintf("%d %s", e.ID, e.URI))
	}
	return s
}

func securityOf(m *sdpdccp.Media) string {
	var modes []string
	if len(m.Fingerprints) > 0 && m.Proto.IsSRTP() {
		modes = append(modes, string(negotiator.DTLSSRTP))
	} else if len(m.Fingerprints) > 0 {
		modes = append(modes, string(negotiator.DTLS))
	}
	if len(m.Cryptos) > 0 && m.Proto.IsSRTP() {
		modes = append(modes, string(negotiator.SDES))
	}
	if len(modes) == 0 && m.Proto.IsSRTP() {
		return "srtp without keys"
	}
	return cmp.Or(strings.Join(modes, " or "), string(negotiator.None))
}

// trialAnswer answers d as an end that wants all of it. The call is never started.
func trialAnswer(d sdpdccp.Description) (*negotiator.Call, error) {
	tracks := []negotiator.Track{{Kind: "application", Protocol: "-"}} // Answer needs one, and d may have none
	for _, m := range d.Media {
		t := negotiator.Track{Kind: m.Kind, MID: m.MID, Protocol: m.Formats[0].ID}
		if m.Proto.IsRTP() {
			t.Protocol = ""
			for _, f := range m.Formats {
				n, _ := strconv.ParseUint(f.ID, 10, 7)
				t.Codecs = append(t.Codecs, rtpdccp.Codec{Name: f.Name, PayloadType: uint8(n)})
			}
		}
		if !strings.ContainsFunc(t.Kind+t.MID+t.Protocol, func(r rune) bool { return r <= ' ' || r > '~' }) {
			tracks = append(tracks, t)
		}
	}
	// This project's own attributes are left out: the proof of a passphrase cannot be checked
	// here, and the others set terms that say nothing of whether a section is usable.
	d.Attributes = slices.DeleteFunc(slices.Clone(d.Attributes), func(a sdpdccp.Attribute) bool {
		return strings.HasPrefix(strings.ToLower(a.Name), "x-")
	})
	offer, err := d.Marshal()
	if err != nil {
		return nil, err
	}
	return negotiator.Answer(&negotiator.Config{
		Address:  "127.0.0.1:0",
		Security: []negotiator.Security{negotiator.DTLSSRTP, negotiator.DTLS, negotiator.SDES, negotiator.None},
	}, offer, tracks...)
}
