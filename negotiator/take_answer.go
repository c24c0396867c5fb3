package negotiator

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

var errDeclined = errors.New("the peer declined it")

// SetAnswer takes the peer's answer to an offer. If it fails, the offer still waits
// for one.
func (c *Call) SetAnswer(answer []byte) error {
	o := c.offered
	if o == nil {
		return errors.New("negotiator: the call has no offer that waits for an answer")
	}
	d, err := sdpdccp.Parse(answer)
	if err != nil {
		return fmt.Errorf("the answer: %w", err)
	}
	if _, err := c.auth.verify(d, o.tag); err != nil {
		return err
	}
	inheritXR(d)
	if len(d.Media) != len(o.sections) {
		return fmt.Errorf("the answer has %d media sections, and the offer %d", len(d.Media), len(o.sections))
	}
	agreed, err := c.termsWith(d)
	if err != nil {
		return fmt.Errorf("the answer: %w", err)
	}

	// Nothing changes until all of the answer is known to be good.
	sections, tags := make([]*section, len(d.Media)), map[*link]int{}
	for i := range d.Media {
		s := *o.sections[i]
		sections[i] = &s
		err := o.takeSection(&s, d, i, tags)
		if err == nil && agreed.lossless && s.lacksRepair() {
			err = errNoRepair
		}
		if err != nil {
			return fmt.Errorf("section %d of the answer: %w", i+1, err)
		}
	}
	for l, i := range tags {
		settled, err := c.settle(l, d, &d.Media[i])
		if err != nil {
			return err
		}
		settled.bundled = inBundle(d.Bundles, d.Media[i].MID) >= 0
		for _, s := range sections {
			if s.link == l {
				s.link = settled
			}
		}
	}
	c.sections, c.offered, c.terms = sections, nil, agreed
	c.prune(false)
	return nil
}

// takeSection settles s from the answer's section i, and notes in tags which section
// speaks for its link.
func (o *offer) takeSection(s *section, d *sdpdccp.Description, i int, tags map[*link]int) error {
	m, tag := &d.Media[i], i
	group := inBundle(d.Bundles, m.MID)
	switch {
	case !s.live():
		return nil
	case m.Port == 0 && (!m.BundleOnly || group < 0): // RFC 9143 §7.4.1
		s.decline(errDeclined)
		return nil
	case m.Kind != s.local.Kind:
		return fmt.Errorf("it is %.20q, and the offer's is %q", m.Kind, s.local.Kind)
	case m.MID != "" && m.MID != s.local.MID:
		return fmt.Errorf("it changes a=mid from %q to %.20q", s.local.MID, m.MID)
	case m.Proto != s.local.Proto:
		return fmt.Errorf("it changes the protocol from %s to %.40q", s.local.Proto, m.Proto)
	case group >= 0:
		first := d.Bundles[group][0]
		tag = slices.IndexFunc(o.sections, func(s *section) bool { return s.local.MID == first })
		if offered := inBundle(o.bundles, m.MID); offered < 0 || offered != inBundle(o.bundles, first) {
			return errors.New("it is in a BUNDLE group that was not offered")
		}
		if d.Media[tag].Port == 0 || d.Media[tag].MID != first || !d.Media[tag].RTCPMux {
			return errors.New("the first section of its BUNDLE group is declined, or has no a=rtcp-mux")
		}
	}
	s.link = o.sections[tag].link
	if other, known := tags[s.link]; known && other != tag {
		return errors.New("an answer cannot take it out of its BUNDLE group")
	}
	if tags[s.link] = tag; tag == i {
		if err := s.link.checkAnswer(d, m); err != nil {
			return err
		}
	}
	if !m.Proto.IsRTP() {
		if !slices.ContainsFunc(m.Formats, func(f sdpdccp.Format) bool { return f.ID == s.track.Protocol }) {
			return errors.New("it does not have the offered format")
		}
		return nil
	}
	s.takeExtensions(m)
	return s.takeFormats(m)
}

// answeredRole is this end's role, given the peer's answer (RFC 4145 §4.1).
func answeredRole(m *sdpdccp.Media) sdpdccp.Setup {
	return map[sdpdccp.Setup]sdpdccp.Setup{
		"": sdpdccp.Active, sdpdccp.Passive: sdpdccp.Active, sdpdccp.Active: sdpdccp.Passive, sdpdccp.HoldConn: sdpdccp.HoldConn,
	}[m.Setup]
}

func (l *link) checkAnswer(d *sdpdccp.Description, m *sdpdccp.Media) error {
	offer, role := &l.local, answeredRole(m)
	if m.RTCPMux && !offer.RTCPMux && m.Proto.IsRTP() {
		return errors.New("it has a=rtcp-mux, which was not offered")
	}
	if m.Connection == sdpdccp.Existing {
		if l.existing == nil {
			return errors.New("a=connection:existing does not answer a=connection:new")
		} else if !l.existing.unchanged(m) {
			return errors.New("it keeps the connection, but changes its keys, roles or multiplexing")
		}
		return nil
	}
	switch {
	case role == "" || role != sdpdccp.HoldConn && offer.Setup != sdpdccp.ActPass && offer.Setup != role:
		return fmt.Errorf("a=setup:%s does not answer a=setup:%s", cmp.Or(m.Setup, sdpdccp.Passive), offer.Setup)
	case role == sdpdccp.HoldConn && l.security.usesDTLS():
		return errHoldWithDTLS
	case m.ServiceCode != 0 && m.ServiceCode != offer.ServiceCode:
		return fmt.Errorf("it changes the Service Code from %v to %v", offer.ServiceCode, m.ServiceCode)
	case hasServiceZero(m):
		return errServiceZero
	case role == sdpdccp.Active:
		if err := checkReachable(d, m, m.RTCPMux); err != nil {
			return err
		}
	}
	if l.security.usesDTLS() {
		return checkFingerprints(m)
	} else if l.security == SDES {
		_, _, err := l.answeredCrypto(m)
		return err
	}
	return nil
}

// answeredCrypto returns each end's a=crypto line (RFC 4568 §7.1.3).
func (l *link) answeredCrypto(m *sdpdccp.Media) (ours, theirs sdpdccp.Crypto, err error) {
	if theirs, err = chooseCrypto(m); err != nil {
		return ours, theirs, err
	}
	for _, ours := range l.local.Cryptos {
		if ours.Tag == theirs.Tag && ours.Suite == theirs.Suite && !bytes.Equal(ours.Keys[0].Value, theirs.Keys[0].Value) {
			return ours, theirs, nil
		}
	}
	return ours, theirs, errors.New("its a=crypto needs the tag and suite of an offered one, and a key of its own")
}

// settle applies an answer that checkAnswer has passed, and returns the link to use.
func (c *Call) settle(l *link, d *sdpdccp.Description, m *sdpdccp.Media) (*link, error) {
	old := l.existing
	if l.existing = nil; m.Connection == sdpdccp.Existing {
		return old, nil
	}
	remote := *m
	l.local.Setup, l.local.RTCPMux = answeredRole(m), l.local.RTCPMux && m.RTCPMux
	if l.security == SDES {
		ours, theirs, _ := l.answeredCrypto(m)
		l.local.Cryptos, remote.Cryptos = []sdpdccp.Crypto{ours}, []sdpdccp.Crypto{theirs}
	}
	return l, c.agree(l, d, &remote)
}
