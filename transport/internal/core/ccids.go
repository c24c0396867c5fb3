package core

import (
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// This file chooses the CCID of each half-connection, and starts it.

// clientOffer returns the CCIDs that a client lists in its Request.
func clientOffer(profiles []ccid.Profile) (offered []ccid.Profile) {
	hasUsual := false
	for _, profile := range profiles {
		if profile.OptIn || !hasUsual {
			offered = append(offered, profile)
		}
		hasUsual = hasUsual || !profile.OptIn
	}
	return offered
}

// favourOptIn returns a server's CCIDs in the order to use for one Request. The server's order decides
// (RFC 4340 §6.3.1), so an OptIn CCID that the client puts first has to be moved to the front.
func favourOptIn(profiles []ccid.Profile, request *wire.Packet) []ccid.Profile {
	for o := range request.Options.All() {
		if o.Type != wire.OptChangeL || len(o.Data) < 2 || feature.ID(o.Data[0]) != feature.CCID {
			continue
		}
		i := slices.IndexFunc(profiles, func(p ccid.Profile) bool { return p.OptIn && p.ID == o.Data[1] })
		if i > 0 {
			return slices.Concat(profiles[i:i+1], profiles[:i], profiles[i+1:])
		}
	}
	return profiles
}

// usualCCID returns the one that a client gets from a server which has no OptIn CCID.
func (f *Flow) usualCCID() ccid.Profile {
	return f.cfg.CCIDs[slices.IndexFunc(f.cfg.CCIDs, func(p ccid.Profile) bool { return !p.OptIn })]
}

// presumeCCID starts a client's usual CCID before it is agreed, so that its features are negotiated
// in the same Request. RFC 4340 §10.3 allows that when a Mandatory Change names one CCID. It is as
// safe with OptIn ones in the list, because they have no features and so refuse these.
func (f *Flow) presumeCCID(now time.Time) {
	for _, at := range []feature.Location{feature.Local, feature.Remote} {
		f.startHalf(now, at, f.usualCCID())
		f.presumed[at] = true
	}
}

// correctPresumed runs after a packet's options. It replaces a presumed CCID if another was agreed.
func (f *Flow) correctPresumed(now time.Time) {
	for _, at := range []feature.Location{feature.Local, feature.Remote} {
		profile, agreed := f.agreedCCID(at)
		if !f.presumed[at] || !agreed {
			continue
		}
		f.presumed[at] = false
		f.features.Accept(at, feature.CCID, []byte{profile.ID})
		if profile.OptIn {
			f.startHalf(now, at, profile)
		}
	}
}

// adoptAgreed starts each half whose CCID has just been agreed. That happens
// between two options, since the next may already belong to the CCID.
func (f *Flow) adoptAgreed(now time.Time) {
	for at, missing := range [...]bool{feature.Local: f.tx == nil, feature.Remote: f.rx == nil} {
		if profile, agreed := f.agreedCCID(feature.Location(at)); missing && agreed {
			f.adopt(now, feature.Location(at), profile)
		}
	}
}

// agreedCCID returns the CCID of the half whose data is sent from at, once it is settled.
func (f *Flow) agreedCCID(at feature.Location) (_ ccid.Profile, agreed bool) {
	for _, profile := range f.cfg.CCIDs {
		if uint64(profile.ID) == f.features.Value(at, feature.CCID) {
			return profile, f.features.Settled(at, feature.CCID)
		}
	}
	return ccid.Profile{}, false
}

// adopt starts a half, and rules out any later change of its CCID.
func (f *Flow) adopt(now time.Time, at feature.Location, profile ccid.Profile) {
	f.features.Accept(at, feature.CCID, []byte{profile.ID})
	f.startHalf(now, at, profile)
}

// startHalf starts the half whose data is sent from at.
func (f *Flow) startHalf(now time.Time, at feature.Location, profile ccid.Profile) {
	var half ccid.Half
	if at == feature.Local {
		f.tx = profile.NewSender(&f.features)
		half = f.tx
	} else {
		f.rx = profile.NewReceiver(&f.features)
		half = f.rx
	}
	if f.rtt > 0 {
		half.Start(now, f.rtt)
	}
}
