package signaling

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// Join connects to a sender that announces its stream in a static description, as VLC does, and
// receives the sections that suit the tracks. The sender never sees an answer, so no keys can be
// agreed: Config.Negotiator.Security must list negotiator.None. Join calls the addresses in the description.
func Join(ctx context.Context, description []byte, cfg *Config, tracks ...negotiator.Track) (*Session, error) {
	s, err := cfg.resolve()
	if err := cmp.Or(err, checkTracks(tracks)); err != nil {
		return nil, err
	}
	offer, err := asOffer(description)
	if err != nil {
		return nil, fmt.Errorf("the description: %w", err)
	}
	s.Negotiator.Setup = sdpdccp.Active
	call, err := answerOffer(&s.Negotiator, offer, tracks)
	if err != nil {
		return nil, err
	}
	for _, reason := range call.Declined() {
		s.log.Warnf("left out %v", reason)
	}
	return start(ctx, call, adviceAfterJoin)
}

// asOffer returns the offer that the announcing end would have made.
func asOffer(description []byte) ([]byte, error) {
	d, err := sdpdccp.Parse(description)
	if err != nil {
		return nil, err
	}
	for i := range d.Media {
		m := &d.Media[i]
		if m.Proto.IsSRTP() || len(m.Fingerprints) > 0 {
			return nil, errors.New("it is of an encrypted stream, whose keys need an offer and an answer")
		}
		if m.Setup == sdpdccp.Active {
			return nil, errors.New("it has a=setup:active, so its sender does not wait to be called")
		}
		m.Setup = cmp.Or(m.Setup, sdpdccp.Passive)
		// An announcement gives the direction as its reader should have it, and an offer as its writer has.
		if m.Direction != sdpdccp.Inactive {
			m.Direction = sdpdccp.SendOnly
		}
	}
	return d.Marshal()
}
