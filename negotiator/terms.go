package negotiator

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// terms are what both ends of a session must have alike. The first offer and answer
// settle them, by this project's convention, in attributes that others can ignore:
//
//	a=x-latency:MILLISECONDS
//	a=x-lossless            this end requires it
//	a=x-lossless:optional   the answer may require it
type terms struct {
	latency                  time.Duration // zero if it is left to the default
	lossless, allowsLossless bool
	// Whether this end and the peer answer offers in the session: see in_band.go.
	takesOffers, peerTakesOffers bool
}

const (
	latencyAttribute  = "x-latency"
	losslessAttribute = "x-lossless"

	// maxPeerLatency bounds how long a peer can have this end hold packets.
	maxPeerLatency = time.Minute
)

var errNotLossless = errors.New("the peer did not agree to a lossless call (a=x-lossless)")

func (t terms) attributes() (attributes []sdpdccp.Attribute) {
	if t.latency != 0 {
		milliseconds := max(t.latency.Milliseconds(), 1)
		attributes = append(attributes, sdpdccp.Attribute{Name: latencyAttribute, Value: fmt.Sprint(milliseconds)})
	}
	if t.lossless {
		attributes = append(attributes, sdpdccp.Attribute{Name: losslessAttribute})
	} else if t.allowsLossless {
		attributes = append(attributes, sdpdccp.Attribute{Name: losslessAttribute, Value: "optional"})
	}
	if t.takesOffers {
		attributes = append(attributes, sdpdccp.Attribute{Name: inBandAttribute})
	}
	return attributes
}

func termsOf(d *sdpdccp.Description) (t terms, _ error) {
	for _, a := range d.Attributes {
		switch strings.ToLower(a.Name) {
		case losslessAttribute:
			t.lossless = a.Value == ""
			t.allowsLossless = a.Value == "optional"
		case inBandAttribute:
			t.takesOffers = true
		case latencyAttribute:
			n, err := strconv.ParseUint(a.Value, 10, 32)
			if err != nil || n == 0 {
				return t, fmt.Errorf("a=%s:%.20q is not a number of milliseconds", latencyAttribute, a.Value)
			}
			t.latency = min(time.Duration(n)*time.Millisecond, maxPeerLatency)
		}
	}
	return t, nil
}

// termsWith returns the call's terms, given the peer's description. The longer latency
// holds. If only one end names a latency, that one holds, even if it is below the default.
func (c *Call) termsWith(d *sdpdccp.Description) (terms, error) {
	ours := c.terms
	if c.sections != nil {
		return ours, nil
	}
	theirs, err := termsOf(d)
	if err == nil && ours.lossless && !theirs.lossless && !theirs.allowsLossless {
		err = errNotLossless
	}
	return terms{
		latency:  max(ours.latency, theirs.latency),
		lossless: ours.lossless || ours.allowsLossless && theirs.lossless,

		takesOffers:     ours.takesOffers,
		peerTakesOffers: theirs.takesOffers,
	}, err
}
