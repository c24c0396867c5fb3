package core

import (
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// Coverage is an application's use for checksums that leave out some data (RFC 4340 §9.2). Both
// fields are values of CsCov, and zero means that all data must be covered.
type Coverage struct {
	Send  uint8 // what to send, once the peer has agreed
	Least uint8 // the least to accept
}

// everyCoverage lists the values of CsCov, so that each index is its own value.
var everyCoverage = []byte{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}

// offerCoverage states this end's preferences for Minimum Checksum Coverage (§9.2.1).
func (f *Flow) offerCoverage() {
	t, c := &f.features, f.cfg.Coverage
	accepted := everyCoverage[:1]
	switch {
	case c.Least == 1:
		accepted = everyCoverage
	case c.Least > 1:
		accepted = append([]byte{0}, everyCoverage[c.Least:]...)
	}
	t.Accept(feature.Local, feature.MinChecksumCoverage, accepted)
	if c.Send == 0 {
		t.Accept(feature.Remote, feature.MinChecksumCoverage, everyCoverage)
	} else {
		t.Ask(feature.Remote, feature.MinChecksumCoverage, everyCoverage[1:c.Send+1], false)
	}
}

// coverageFor returns the CsCov of a packet with this much data.
func (f *Flow) coverageFor(size int) uint8 {
	wanted := f.cfg.Coverage.Send
	if wanted == 0 || (int(wanted)-1)*4 >= size {
		return 0
	}
	if least := f.features.Value(feature.Remote, feature.MinChecksumCoverage); least == 0 || least > uint64(wanted) {
		return 0
	}
	return wanted
}

// coversTooLittle reports whether p's data may be corrupt where the application cannot bear that.
func (f *Flow) coversTooLittle(p *wire.Packet) bool {
	least := f.cfg.Coverage.Least
	return !p.CoversData() && (least == 0 || p.CsCov < least)
}
