package negotiator

import (
	"errors"
	"fmt"
	"slices"

	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// This file has the protocols of the m= line, and what differs in SDP between DCCP-UDP and native DCCP.
// A call uses the kind that its endpoint speaks. It never offers a choice, for which RFC 6773 §5.4
// has no form.

// ErrNative is why a section is declined that is offered on native DCCP to an end on DCCP-UDP, or the
// other way round. See transport.Config.Native.
var ErrNative = errors.New("native DCCP is in use at only one end")

// A profile describes a protocol of the m= line.
type profile struct {
	proto    sdpdccp.Proto
	native   bool
	security []Security // the modes that an offer has it for
	feedback bool       // RFC 4585
}

var (
	unkeyed = []Security{DTLS, None}
	srtp    = []Security{DTLSSRTP, SDES}
)

var profiles = []profile{
	{sdpdccp.UDPDCCP, false, unkeyed, false},
	{sdpdccp.UDPDCCPAVP, false, unkeyed, false},
	{sdpdccp.UDPDCCPAVPF, false, unkeyed, true},
	{sdpdccp.UDPDCCPSAVP, false, srtp, false},
	{sdpdccp.UDPDCCPSAVPF, false, srtp, true},

	{sdpdccp.DCCP, true, unkeyed, false}, // RFC 5762 §5.1
	{sdpdccp.DCCPAVP, true, unkeyed, false},
	{sdpdccp.DCCPAVPF, true, unkeyed, true},
	{sdpdccp.DCCPSAVP, true, []Security{SDES}, false},
	{sdpdccp.DCCPSAVPF, true, []Security{SDES}, true},
	{sdpdccp.DCCPTLSSAVP, true, []Security{DTLSSRTP}, false}, // RFC 5764 §8
	{sdpdccp.DCCPTLSSAVPF, true, []Security{DTLSSRTP}, true},
}

// profileOf returns the zero value for a protocol that is not supported.
func profileOf(proto sdpdccp.Proto) profile {
	if i := slices.IndexFunc(profiles, func(p profile) bool { return p.proto == proto }); i >= 0 {
		return profiles[i]
	}
	return profile{}
}

// needsDTLS reports whether the protocol's name itself says that the keys come from DTLS.
func (p profile) needsDTLS() bool { return slices.Equal(p.security, []Security{DTLSSRTP}) }

// offerProfile returns the protocol and the mode for a new section.
func (c *Call) offerProfile(rtp bool, mode Security) (sdpdccp.Proto, Security, error) {
	if !rtp && mode == DTLSSRTP {
		mode = DTLS
	}
	feedback := rtp && !c.cfg.NoAVPF
	for _, p := range profiles {
		if p.native == c.endpoint.Native() && p.proto.IsRTP() == rtp && p.feedback == feedback &&
			slices.Contains(p.security, mode) {
			return p.proto, mode, nil
		}
	}
	return "", "", fmt.Errorf("%s can protect only RTP", mode)
}

// checkProto says why this end cannot answer a protocol.
func (c *Call) checkProto(proto sdpdccp.Proto) error {
	offered := profileOf(proto)
	if offered.proto != "" && offered.native == c.endpoint.Native() {
		return nil
	}
	usual, _, _ := c.offerProfile(true, DTLSSRTP)
	if offered.proto != "" {
		return fmt.Errorf("%w: the offer has %s, and the answering end wants one like %s", ErrNative, proto, usual)
	}
	return fmt.Errorf("its protocol is %.40q; offer %s", proto, usual)
}

// readNativePorts lets the rest of the package find every section's DCCP port in one place. A native one
// has it on its m= line. Call it after checking the passphrase, whose proof covers the description as written.
func readNativePorts(d *sdpdccp.Description) {
	for i := range d.Media {
		if m := &d.Media[i]; profileOf(m.Proto).native {
			m.DCCPPort = m.Port
		}
	}
}

// writeNativePort is the reverse, for a section of this end.
func writeNativePort(m *sdpdccp.Media) {
	if profileOf(m.Proto).native {
		m.Port = m.DCCPPort
		m.DCCPPort = 0
	}
}
