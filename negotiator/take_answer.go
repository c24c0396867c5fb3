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
	readNativePorts(d)
	if len(d.Media) != len(o.sections) {
		return fmt.Errorf("the answer has %d media sections, and the offer %d", len(d.Media), len(o.sections))
	}
	agreed, err := c.termsWith(d)
	if err != nil {
		return fmt.Errorf("the answer: %w", err)
	}

	// Nothing changes until all of the answer is known to be good.
	sections := make([]*section, len(d.Media))
	tags := map[*bundle]int{}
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
	for b, i := range tags {
		settled, err := c.settle(b, d, &d.Media[i])
		if err != nil {
			return err
		}
		settled.inGroup = groupIndex(d.Bundles, d.Media[i].MID) >= 0
		for _, s := range sections {
			if s.bundle == b {
				s.bundle = settled
			}
		}
	}
	c.sections = sections
	c.offered = nil
	c.terms = agreed
	c.prune(false)
	return nil
}

// takeSection settles s from the answer's section i, and notes in tags the index of the tagged
// section: the one whose transport attributes hold for the bundle of s.
func (o *offer) takeSection(s *section, d *sdpdccp.Description, i int, tags map[*bundle]int) error {
	m, tag := &d.Media[i], i
	group := groupIndex(d.Bundles, m.MID)
	switch {
	case !s.inUse():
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
		if offered := groupIndex(o.groups, m.MID); offered < 0 || offered != groupIndex(o.groups, first) {
			return errors.New("it is in a BUNDLE group that was not offered")
		}
		if d.Media[tag].Port == 0 || d.Media[tag].MID != first || !d.Media[tag].RTCPMux {
			return errors.New("the first section of its BUNDLE group is declined, or has no a=rtcp-mux")
		}
	}
	s.bundle = o.sections[tag].bundle
	if other, known := tags[s.bundle]; known && other != tag {
		return errors.New("an answer cannot take it out of its BUNDLE group")
	}
	tags[s.bundle] = tag
	if tag == i {
		if err := s.bundle.checkAnswer(d, m); err != nil {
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
	switch m.Setup {
	case "", sdpdccp.Passive:
		return sdpdccp.Active
	case sdpdccp.Active:
		return sdpdccp.Passive
	case sdpdccp.HoldConn:
		return sdpdccp.HoldConn
	default:
		return "" // an answer cannot say actpass
	}
}

// checkAnswer says why the transport attributes of m do not answer those that were offered for b.
func (b *bundle) checkAnswer(d *sdpdccp.Description, m *sdpdccp.Media) error {
	offer, role := &b.local, answeredRole(m)
	if m.RTCPMux && !offer.RTCPMux && m.Proto.IsRTP() {
		return errors.New("it has a=rtcp-mux, which was not offered")
	}
	if m.Connection == sdpdccp.Existing {
		if b.existing == nil {
			return errors.New("a=connection:existing does not answer a=connection:new")
		} else if !b.existing.unchanged(m) {
			return errors.New("it keeps the connection, but changes its keys, roles or multiplexing")
		}
		return nil
	}
	switch {
	case role == "" || role != sdpdccp.HoldConn && offer.Setup != sdpdccp.ActPass && offer.Setup != role:
		return fmt.Errorf("a=setup:%s does not answer a=setup:%s", cmp.Or(m.Setup, sdpdccp.Passive), offer.Setup)
	case role == sdpdccp.HoldConn && b.security.usesDTLS():
		return errHoldWithDTLS
	case m.ServiceCode != 0 && m.ServiceCode != offer.ServiceCode:
		return fmt.Errorf("it changes the Service Code from %v to %v", offer.ServiceCode, m.ServiceCode)
	}
	if err := checkServiceCode(m); err != nil {
		return err
	}
	if role == sdpdccp.Active {
		if err := checkReachable(d, m, m.RTCPMux); err != nil {
			return err
		}
	}
	if b.security.usesDTLS() {
		return checkFingerprints(m)
	} else if b.security == SDES {
		_, _, err := b.answeredCrypto(m)
		return err
	}
	return nil
}

// answeredCrypto returns each end's a=crypto line (RFC 4568 §7.1.3).
func (b *bundle) answeredCrypto(m *sdpdccp.Media) (ours, theirs sdpdccp.Crypto, err error) {
	theirs, err = chooseCrypto(m)
	if err != nil {
		return ours, theirs, err
	}
	for _, ours := range b.local.Cryptos {
		echoesKey := bytes.Equal(ours.Keys[0].Value, theirs.Keys[0].Value)
		if ours.Tag == theirs.Tag && ours.Suite == theirs.Suite && !echoesKey {
			return ours, theirs, nil
		}
	}
	return ours, theirs, errors.New("its a=crypto needs the tag and suite of an offered one, and a key of its own")
}

// settle applies an answer that checkAnswer has passed, and returns the bundle to use.
func (c *Call) settle(b *bundle, d *sdpdccp.Description, m *sdpdccp.Media) (*bundle, error) {
	old := b.existing
	b.existing = nil
	if m.Connection == sdpdccp.Existing {
		return old, nil
	}
	remote := *m
	b.local.Setup = answeredRole(m)
	b.local.RTCPMux = b.local.RTCPMux && m.RTCPMux
	if b.security == SDES {
		ours, theirs, _ := b.answeredCrypto(m)
		b.local.Cryptos = []sdpdccp.Crypto{ours}
		remote.Cryptos = []sdpdccp.Crypto{theirs}
	}
	return b, c.agree(b, d, &remote)
}
