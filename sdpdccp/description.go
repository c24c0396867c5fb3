// Package sdpdccp converts between SDP text (RFC 8866) and typed descriptions
// that know the attributes of DCCP (RFC 5762, RFC 6773). It does no I/O and
// makes no decisions: offer/answer is the negotiator's job.
//
// Whatever has no field of its own is kept, and written back by Marshal.
//
// # Files
//
// description.go has the types. To read a body, decode.go turns its bytes into text, lines.go splits that
// into lines, and parse.go fills in a [Description]. marshal.go goes the other way. attributes.go and
// crypto.go read and write the attributes that have fields. check.go adds warnings, and quote.go keeps keys
// out of the lines that an [Error] quotes.
package sdpdccp

import (
	"cmp"
	"slices"
	"strings"

	"github.com/dccpmedia/dccpmedia/transport"
)

// Description is one SDP body.
type Description struct {
	Origin Origin
	Name   string // s=
	// Address is the host of the session's c= line, if it has one. A multicast
	// address keeps its "/ttl".
	Address     string
	Start, Stop uint64 // the first t= line
	// Bundles holds the MIDs of each a=group:BUNDLE line, the tagged one first.
	Bundles [][]string
	// Fields and Attributes hold the other session-level lines. Attributes that
	// a Media has a field for are not here: Parse applies them to each section.
	Fields     []Field
	Attributes []Attribute
	Media      []Media
}

// Origin is the o= line.
type Origin struct {
	Username           string
	SessionID, Version uint64
	Address            string
}

// Field is a line other than an attribute, such as b=AS:231.
type Field struct {
	Type  byte
	Value string
}

// Attribute is an a= line. Value is empty for a flag.
type Attribute struct {
	Name, Value string
}

// Media is an m= line and the lines after it. A zero field is an absent line.
type Media struct {
	Kind      string // "audio", "video", ...
	Port      uint16 // the UDP port, but the DCCP port for native DCCP; zero declines the section
	PortCount int
	Proto     Proto
	Formats   []Format
	Address   string // the section's own c= line

	MID          string
	Direction    Direction
	Extensions   []Extension
	BundleOnly   bool
	DCCPPort     uint16
	ServiceCode  transport.ServiceCode // a line with the code zero is in Attributes: see HasServiceCode
	RTCPMux      bool
	RTCPPort     uint16 // of a=rtcp: for DCCP, a DCCP port
	RTCPAddress  string
	Setup        Setup
	Connection   Connection
	Fingerprints []Fingerprint
	TLSID        string
	Cryptos      []Crypto

	Fields     []Field
	Attributes []Attribute
}

// Host returns the connection address that applies to m.
func (d *Description) Host(m *Media) string {
	if m.Address != "" {
		return m.Address
	}
	return d.Address
}

// RTCPSharesPort reports whether m's a=rtcp line names the address and the DCCP port of its media. That
// can work only with a=rtcp-mux (RFC 5762 §5.4).
func (d *Description) RTCPSharesPort(m *Media) bool {
	port, host := m.Port, d.Host(m)
	if m.Proto.IsEncapsulated() {
		port = m.DCCPPort
	}
	return m.RTCPPort != 0 && m.RTCPPort == port && cmp.Or(m.RTCPAddress, host) == host
}

// Format is one format of an m= line, with its a=rtpmap and a=fmtp.
type Format struct {
	ID         string // for RTP, the payload type
	Name       string
	ClockRate  uint32 // if a=rtpmap has none, the codec's usual one, or else zero
	Channels   int
	Parameters string
}

// Extension is an a=extmap line (RFC 8285).
type Extension struct {
	ID         int
	Direction  Direction
	URI        string
	Attributes string
}

// Fingerprint is an a=fingerprint line (RFC 8122 §5).
type Fingerprint struct {
	Hash  string // in lower case, as in "sha-256"
	Value []byte
}

// Direction says which way media flows (RFC 3264 §5.1). Absent means SendRecv.
type Direction string

// The directions.
const (
	SendRecv Direction = "sendrecv"
	SendOnly Direction = "sendonly"
	RecvOnly Direction = "recvonly"
	Inactive Direction = "inactive"
)

// Sends reports whether the describing end sends.
func (d Direction) Sends() bool { return d != RecvOnly && d != Inactive }

// Receives reports whether the describing end receives.
func (d Direction) Receives() bool { return d != SendOnly && d != Inactive }

// Setup says which end opens the connection (RFC 4145 §4).
type Setup string

// The roles.
const (
	Active   Setup = "active"
	Passive  Setup = "passive"
	ActPass  Setup = "actpass"
	HoldConn Setup = "holdconn"
)

// Connection says whether a connection is to be made or kept (RFC 4145 §5).
type Connection string

// The values of a=connection.
const (
	New      Connection = "new"
	Existing Connection = "existing"
)

// Proto is the transport protocol of an m= line. It may be any.
type Proto string

// The protocols of RFC 6773 §5.1.
const (
	UDPDCCP      Proto = "UDP/DCCP"
	UDPDCCPAVP   Proto = "UDP/DCCP/RTP/AVP"
	UDPDCCPSAVP  Proto = "UDP/DCCP/RTP/SAVP"
	UDPDCCPAVPF  Proto = "UDP/DCCP/RTP/AVPF"
	UDPDCCPSAVPF Proto = "UDP/DCCP/RTP/SAVPF"
)

// The protocols of native DCCP, from RFC 5762 §5.1 and RFC 5764 §8.
const (
	DCCP         Proto = "DCCP"
	DCCPAVP      Proto = "DCCP/RTP/AVP"
	DCCPSAVP     Proto = "DCCP/RTP/SAVP"
	DCCPAVPF     Proto = "DCCP/RTP/AVPF"
	DCCPSAVPF    Proto = "DCCP/RTP/SAVPF"
	DCCPTLSSAVP  Proto = "DCCP/TLS/RTP/SAVP"
	DCCPTLSSAVPF Proto = "DCCP/TLS/RTP/SAVPF"
)

func (p Proto) has(parts ...string) bool {
	return slices.ContainsFunc(strings.Split(string(p), "/"), func(s string) bool { return slices.Contains(parts, s) })
}

// IsDCCP reports whether p runs on DCCP, natively or over UDP.
func (p Proto) IsDCCP() bool { return p.has("DCCP") }

// IsEncapsulated reports whether p runs on DCCP-UDP.
func (p Proto) IsEncapsulated() bool { return strings.HasPrefix(string(p)+"/", "UDP/DCCP/") }

// IsRTP reports whether p's formats are RTP payload types.
func (p Proto) IsRTP() bool { return p.has("RTP") }

// IsSRTP reports whether p is one of the secure RTP profiles.
func (p Proto) IsSRTP() bool { return p.has("SAVP", "SAVPF") }
