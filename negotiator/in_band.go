package negotiator

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/dccpmedia/dccpmedia/internal/redact"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// By this project's convention, an end whose description has a=x-in-band answers further offers that come as requests
// in the session itself. So a track can be added whichever end called, and however the first SDP travelled. The reply
// is the answer, or else refusalPrefix and a reason.
const (
	inBandAttribute = "x-in-band"
	refusalPrefix   = "refused: "

	// maxInBandOffers bounds the streams that a peer can have this end make in one call.
	maxInBandOffers = 64
)

// ErrFixedTracks means that the peer has no Config.AllowNewTracks.
var ErrFixedTracks = errors.New("the peer cannot take a track in the middle of a call")

// AddTrack offers a further track in the running session itself, and returns its stream. The other streams are not
// held up. If it fails, the call goes on as it was. It waits for the answer until ctx or the session ends.
func (c *Call) AddTrack(ctx context.Context, track Track) (*rtpdccp.Stream, error) {
	c.changing.Lock()
	defer c.changing.Unlock()
	c.mu.Lock()
	session := c.session
	c.mu.Unlock()
	switch {
	case session == nil:
		return nil, errors.New("negotiator: call AddTrack while there is a session")
	case !c.terms.peerTakesOffers:
		return nil, ErrFixedTracks
	}

	tracks := c.tracksInUse()
	track.MID = cmp.Or(track.MID, c.unusedMID(tracks, c.sections))
	if slices.ContainsFunc(tracks, func(t Track) bool { return t.MID == track.MID }) {
		return nil, fmt.Errorf("negotiator: the call has a track with the MID %q already", track.MID)
	}
	if err := c.offerInBand(ctx, session, append(tracks, track)); err != nil {
		c.offered = nil
		c.prune(false)
		return nil, err
	}
	if _, err := c.Start(ctx); err != nil {
		return nil, err
	}
	for _, st := range session.Streams() {
		if st.Media().MID == track.MID {
			return st, nil
		}
	}
	return nil, errDeclined
}

// tracksInUse returns the tracks that have a section, each tied to its own.
func (c *Call) tracksInUse() (tracks []Track) {
	for _, s := range c.sections {
		if s.inUse() {
			t := *s.track
			t.MID = s.local.MID
			t.Direction = s.local.Direction
			t.NewConnection = false
			tracks = append(tracks, t)
		}
	}
	return tracks
}

func (c *Call) offerInBand(ctx context.Context, session *rtpdccp.Session, tracks []Track) error {
	if err := c.Reoffer(tracks...); err != nil {
		return err
	}
	reply, err := session.Ask(ctx, c.sdp)
	if err != nil {
		return err
	}
	if reason, isRefusal := bytes.CutPrefix(reply, []byte(refusalPrefix)); isRefusal {
		return fmt.Errorf("the peer refused the offer: %.200q", redact.Message(string(reason)))
	}
	return c.SetAnswer(reply)
}

// checkGrowth holds an offer to what AddTrack makes, so that maxInBandOffers bounds the sections too.
func (c *Call) checkGrowth(offer []byte) error {
	d, err := sdpdccp.Parse(offer)
	if err == nil && len(d.Media) > len(c.sections)+1 {
		err = errors.New("an offer in the session may add only one media section")
	}
	return err
}

// answerInBand answers the peer's offers with the given tracks, until the session ends.
func (c *Call) answerInBand(session *rtpdccp.Session, tracks []Track) {
	offers := 0
	session.Serve(func(offer []byte, reply func([]byte) error) {
		refuse := func(reason error) { _ = reply([]byte(refusalPrefix + reason.Error())) }
		offers++
		if offers > maxInBandOffers {
			refuse(fmt.Errorf("a call takes at most %d further offers", maxInBandOffers))
			return
		}
		// If both ends offer at once, neither may wait for the other (RFC 3264 §4).
		if !c.changing.TryLock() {
			refuse(errors.New("it has an offer of its own under way"))
			return
		}
		defer c.changing.Unlock()
		err := c.checkGrowth(offer)
		if err == nil {
			err = c.Reanswer(offer, slices.Concat(tracks, c.tracksInUse())...)
		}
		if err == nil {
			err = reply(c.sdp) // first, since Start may wait for the peer to connect
		}
		if err != nil {
			refuse(err)
			return
		}
		_, _ = c.Start(c.alive) // the peer's Start fails too, and the session goes on as it was
	})
}
