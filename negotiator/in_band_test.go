package negotiator_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// startGrowing starts a call of video alone, since the end with that index has no sound yet. The other would take it.
func (p *pair) startGrowing(t *testing.T, silent int) ([2]*negotiator.Call, [2]*rtpdccp.Session) {
	p.offering.AllowNewTracks = true
	p.answering.AllowNewTracks = true
	tracks := [2][]negotiator.Track{{video, audio}, {video, audio}}
	tracks[silent] = tracks[silent][:1]
	offer := Must(negotiator.Offer(&p.offering, tracks[0]...))
	answer := Must(negotiator.Answer(&p.answering, offer.SDP(), tracks[1]...))
	t.Cleanup(func() { _, _ = offer.Close(), answer.Close() })
	Check(t, offer.SetAnswer(answer.SDP()))
	return [2]*negotiator.Call{offer, answer}, mustStart(t, offer, answer)
}

func TestATrackIsAddedInTheSession(t *testing.T) {
	for _, mode := range modes {
		for _, mux := range []string{"bundle", "mux", "apart"} {
			for adder, role := range []string{"offering", "answering"} {
				t.Run(fmt.Sprint(mode, "/", mux, "/", role), func(t *testing.T) {
					synctest.Test(t, func(t *testing.T) { testAddTrack(t, mode, mux, adder) })
				})
			}
		}
	}
}

func testAddTrack(t *testing.T, mode negotiator.Security, mux string, adder int) {
	p := newPair(t)
	p.use(mode)
	for _, cfg := range []*negotiator.Config{&p.offering, &p.answering} {
		cfg.NoBundle = mux == "mux"
		cfg.NoRTCPMux = mux == "apart"
	}
	calls, sessions := p.startGrowing(t, adder)
	pictures, updated := sessions[1-adder].Streams()[0], sessions[1-adder].Updated()

	sound := Must(calls[adder].AddTrack(t.Context(), audio))
	<-updated
	ours, theirs := sessions[adder].Streams(), sessions[1-adder].Streams()
	if len(ours) != 2 || ours[1] != sound || len(theirs) != 2 || theirs[0] != pictures {
		t.Fatalf("the ends have the streams %v and %v", ours, theirs)
	}
	exchange(t, sessions)
}

func TestAddingATrackOutlastsAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		calls, sessions := p.startGrowing(t, 1)
		p.SetLink(p.a, p.b, simnet.Link{Loss: 1}) // the answers are lost
		time.AfterFunc(3*time.Second, func() { p.SetLink(p.a, p.b, simnet.Link{Delay: 25 * time.Millisecond}) })
		Must(calls[1].AddTrack(t.Context(), audio))
		exchange(t, sessions)
	})
}

func TestATrackThatCannotBeAddedLeavesTheCallAsItWas(t *testing.T) {
	expect := func(t *testing.T, err error, reason string, sessions [2]*rtpdccp.Session) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), reason) || len(sessions[0].Streams()) != 1 {
			t.Errorf("got %v and %d streams, want %q", err, len(sessions[0].Streams()), reason)
		}
		exchange(t, sessions)
	}
	synctest.Test(t, func(t *testing.T) {
		offer, answer := newPair(t).negotiate(t, video)
		sessions := mustStart(t, offer, answer)
		began := time.Now()
		_, err := offer.AddTrack(t.Context(), audio)
		if !errors.Is(err, negotiator.ErrFixedTracks) || time.Since(began) > 0 {
			t.Errorf("a peer that takes no offers gives %v after %v", err, time.Since(began))
		}
		exchange(t, sessions)
	})
	synctest.Test(t, func(t *testing.T) {
		calls, sessions := newPair(t).startGrowing(t, 1)
		for range 64 {
			_, err := calls[0].AddTrack(t.Context(), audio) // the answering end has no track for it
			expect(t, err, "declined", sessions)
		}
		_, err := calls[0].AddTrack(t.Context(), audio)
		expect(t, err, "at most 64 further offers", sessions)
	})
	synctest.Test(t, func(t *testing.T) {
		calls, sessions := newPair(t).startGrowing(t, 1)
		Check(t, calls[1].Reoffer(video, audio, audio, audio))
		reply := Must(sessions[1].Ask(t.Context(), calls[1].SDP()))
		expect(t, errors.New(string(reply)), "only one media section", sessions)
	})
	synctest.Test(t, func(t *testing.T) {
		calls, sessions := newPair(t).startGrowing(t, 1)
		var errs [2]error
		var both sync.WaitGroup
		for i, call := range calls {
			both.Go(func() { _, errs[i] = call.AddTrack(t.Context(), audio) })
		}
		both.Wait()
		expect(t, errors.Join(errs[:]...), "an offer of its own", sessions)
		Must(calls[1].AddTrack(t.Context(), audio))
		exchange(t, sessions)
	})
}
