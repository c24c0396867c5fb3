package core

import "github.com/dccpmedia/dccpmedia/transport/internal/feature"

// offerFeatures states this end's preferences for the features of RFC 4340.
func (f *Flow) offerFeatures() {
	t := &f.features
	ids := make([]byte, len(f.cfg.CCIDs))
	for i, profile := range f.cfg.CCIDs {
		ids[i] = profile.ID
	}
	// Options go out in this order, and the CCIDs decide what the rest should be.
	t.Ask(feature.Local, feature.CCID, ids, true)
	t.Ask(feature.Remote, feature.CCID, ids, true)
	for _, at := range []feature.Location{feature.Local, feature.Remote} {
		t.Accept(at, feature.ECNIncapable, feature.PreferOff)
		t.Accept(at, feature.SendAckVector, feature.PreferOn)
		t.Accept(at, feature.CheckDataChecksum, feature.PreferOff)
		t.Accept(at, feature.SendNDPCount, feature.PreferOff)
	}
	t.Accept(feature.Local, feature.AllowShortSeqnos, feature.OnlyOff)
	t.Accept(feature.Remote, feature.AllowShortSeqnos, feature.PreferOff)
	f.offerCoverage()
	t.Announce(feature.SequenceWindow, firstWindow)
	if f.cfg.ShortSeqnos {
		t.Ask(feature.Local, feature.AllowShortSeqnos, feature.OnlyOn, false)
	}
	if f.cfg.DataChecksum {
		t.Ask(feature.Remote, feature.CheckDataChecksum, feature.OnlyOn, true) // §9.3.1
	}
	if !f.cfg.ECN {
		t.Ask(feature.Local, feature.ECNIncapable, feature.OnlyOn, true) // §12.1
	}
}
