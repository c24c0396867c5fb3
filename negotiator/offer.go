package negotiator

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// Offer begins a call, with one media section for each track.
func Offer(cfg *Config, tracks ...Track) (*Call, error) {
	c, err := newCall(cfg, tracks)
	if err != nil {
		return nil, err
	}
	if err := c.offer(slices.Clone(tracks)); err != nil {
		_ = c.Close()
		return nil, fmt.Errorf("making an offer: %w", err)
	}
	return c, nil
}

func (c *Call) offer(tracks []Track) error {
	var numbers payloadTypes
	for i := range tracks {
		t := &tracks[i]
		s := &section{track: t, local: sdpdccp.Media{
			Kind: t.Kind, Proto: sdpdccp.UDPDCCPSAVPF, MID: strconv.Itoa(i),
			Direction: cmp.Or(t.Direction, sdpdccp.SendRecv), ServiceCode: serviceFor(t.Kind),
		}}
		c.sections = append(c.sections, s)
		var err error
		if s.local.Formats, err = numbers.formats(t.Codecs); err != nil {
			return err
		}
		if err := c.describeTransport(s, cmp.Or(c.cfg.Setup, sdpdccp.ActPass)); err != nil {
			return err
		}
	}
	return c.describe()
}

var errDeclined = errors.New("the peer declined it")

// SetAnswer takes the peer's answer to an offer.
func (c *Call) SetAnswer(answer []byte) error {
	if c.agreed {
		return errors.New("negotiator: the call has no offer that waits for an answer")
	}
	d, err := sdpdccp.Parse(answer)
	if err != nil {
		return fmt.Errorf("the answer: %w", err)
	}
	if len(d.Media) != len(c.sections) {
		return fmt.Errorf("the answer has %d media sections, and the offer %d", len(d.Media), len(c.sections))
	}
	for i, s := range c.sections {
		if err := s.takeAnswer(d, &d.Media[i]); err != nil {
			return fmt.Errorf("section %d of the answer: %w", i+1, err)
		}
	}
	c.agreed = true
	return nil
}

func (s *section) takeAnswer(d *sdpdccp.Description, m *sdpdccp.Media) error {
	offer := &s.local
	setup := cmp.Or(m.Setup, sdpdccp.Passive) // RFC 4145 §4.1
	s.declined, s.dial = nil, ""
	switch {
	case m.Port == 0:
		s.declined = errDeclined
		return nil
	case m.Kind != offer.Kind:
		return fmt.Errorf("it is %.20q, and the offer's is %q", m.Kind, offer.Kind)
	case m.Proto != offer.Proto:
		return fmt.Errorf("it changes the protocol from %s to %.40q", offer.Proto, m.Proto)
	case len(m.Fingerprints) == 0:
		return errors.New("it has no a=fingerprint, so the stream would not be protected")
	case setup == offer.Setup || setup != sdpdccp.Active && setup != sdpdccp.Passive:
		return fmt.Errorf("a=setup:%s does not answer a=setup:%s", setup, offer.Setup)
	case m.ServiceCode != 0 && m.ServiceCode != offer.ServiceCode:
		return fmt.Errorf("it changes the Service Code from %v to %v", offer.ServiceCode, m.ServiceCode)
	case !m.RTCPMux:
		return errors.New("it has no a=rtcp-mux")
	}
	s.agree(d, m, setup == sdpdccp.Passive)
	return s.takeFormats(m)
}
