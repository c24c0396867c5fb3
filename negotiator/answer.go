package negotiator

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// Answer answers an offer. Each offered section takes the first free track that
// suits it, and is declined if there is none or if it cannot be used: see
// [Call.Declined]. Even so there is an answer to send.
func Answer(cfg *Config, offer []byte, tracks ...Track) (*Call, error) {
	d, err := sdpdccp.Parse(offer)
	if err != nil {
		return nil, fmt.Errorf("the offer: %w", err)
	}
	c, err := newCall(cfg, tracks)
	if err != nil {
		return nil, err
	}
	if err := c.answer(d, slices.Clone(tracks)); err != nil {
		_ = c.Close()
		return nil, fmt.Errorf("answering: %w", err)
	}
	return c, nil
}

func (c *Call) answer(offer *sdpdccp.Description, tracks []Track) error {
	c.local.Start, c.local.Stop, c.agreed = offer.Start, offer.Stop, true // RFC 3264 §6
	for i := range offer.Media {
		m := &offer.Media[i]
		s := &section{local: sdpdccp.Media{Kind: m.Kind, Proto: m.Proto, MID: m.MID}}
		setup, err := c.role(m)
		if err == nil {
			err = c.match(s, m, tracks)
		}
		c.sections = append(c.sections, s)
		if s.declined = err; err != nil {
			s.local.Formats = []sdpdccp.Format{{ID: m.Formats[0].ID}}
			continue
		}
		s.local.ServiceCode = cmp.Or(m.ServiceCode, serviceFor(m.Kind))
		if err := c.describeTransport(s, setup); err != nil {
			return err
		}
		s.agree(offer, m, setup == sdpdccp.Active)
	}
	return c.describe()
}

// role returns this end's role in an offered section, or why it cannot take part.
func (c *Call) role(m *sdpdccp.Media) (sdpdccp.Setup, error) {
	switch {
	case m.Port == 0:
		return "", errors.New("the offer has it at port 0")
	case m.Proto.IsDCCP() && !m.Proto.IsEncapsulated():
		return "", errors.New("native DCCP is not supported; offer UDP/DCCP/RTP/SAVPF")
	case m.Proto != sdpdccp.UDPDCCPSAVPF && m.Proto != sdpdccp.UDPDCCPSAVP:
		return "", fmt.Errorf("its protocol is %.40q; offer UDP/DCCP/RTP/SAVPF", m.Proto)
	case len(m.Fingerprints) == 0:
		return "", errors.New("it has no a=fingerprint")
	case !m.RTCPMux:
		return "", errors.New("it has no a=rtcp-mux")
	}
	offered := cmp.Or(m.Setup, sdpdccp.Active) // RFC 4145 §4.1
	switch offered {
	case c.cfg.Setup, sdpdccp.HoldConn:
		return "", fmt.Errorf("this end cannot answer a=setup:%s", offered)
	case sdpdccp.Passive:
		return sdpdccp.Active, nil
	default:
		return cmp.Or(c.cfg.Setup, sdpdccp.Passive), nil
	}
}

// match gives s the first free track that suits the offered section m.
func (c *Call) match(s *section, m *sdpdccp.Media, tracks []Track) error {
	reason := errors.New("this end has no track for it")
	for i := range tracks {
		t := &tracks[i]
		sends, receives := t.Direction.Sends() && m.Direction.Receives(), t.Direction.Receives() && m.Direction.Sends()
		taken := t.Direction.Sends() && slices.ContainsFunc(c.sections, func(s *section) bool { return s.track == t })
		if t.Kind != m.Kind || taken || !sends && !receives {
			continue
		}
		s.local.Direction = direction(sends, receives)
		if reason = s.chooseFormat(t, m); reason == nil {
			s.track = t
			return nil
		}
	}
	s.local.Direction = ""
	return reason
}

func direction(sends, receives bool) sdpdccp.Direction {
	switch {
	case sends && receives:
		return sdpdccp.SendRecv
	case sends:
		return sdpdccp.SendOnly
	case receives:
		return sdpdccp.RecvOnly
	default:
		return sdpdccp.Inactive
	}
}
