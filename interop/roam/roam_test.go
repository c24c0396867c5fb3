package main

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
)

type simulated struct{ *simnet.Socket }

func (s simulated) rebind() { s.Rebind() }

func (s simulated) setAddresses(addrs ...netip.Addr) error {
	s.SetAddresses(addrs...)
	return nil
}

// simulate runs a call with DTLS-SRTP at a round trip of 50 ms.
func simulate(t *testing.T, c change, serverSends bool, after time.Duration) result {
	network := simnet.New(1)
	client := &end{sends: !serverSends, changeAfter: after}
	server := &end{server: true, sends: serverSends, changeAfter: after}
	for _, a := range []netip.Addr{client.first(), client.second()} {
		for _, b := range []netip.Addr{server.first(), server.second()} {
			network.Join(a, b, simnet.Link{Delay: 25 * time.Millisecond})
		}
	}
	config := func(e *end) *negotiator.Config {
		socket, cfg := network.Listen(e.first().String()+":4000"), e.config()
		e.host, cfg.Endpoint = simulated{socket}, simconn.Endpoint(t, socket, nil)
		return cfg
	}
	offer := Must(negotiator.Offer(config(client), video))
	answer := Must(negotiator.Answer(config(server), offer.SDP(), video))
	Check(t, offer.SetAnswer(answer.SDP()))

	results := make(chan result, 1)
	done := make(chan error)
	for e, call := range map[*end]*negotiator.Call{client: offer, server: answer} {
		go func() {
			seen, err := e.run(t.Context(), Must(call.Start(t.Context())), c)
			_ = call.Close()
			if !e.sends {
				results <- seen
			}
			done <- err
		}()
	}
	first, second := <-done, <-done
	Check(t, first)
	Check(t, second)
	return <-results
}

func TestSimulatedChanges(t *testing.T) {
	longestGap := map[string]int64{
		"prefer": 100, "renumber": 100, "renumber-server": 100, "replace": 1000, "rebind": 1000,
		"standby": 300, "standby-server": 300,
	}
	runs := 2 * 10 // each direction, at ten points in the cycle of frames and feedback
	if testing.Short() {
		runs = 2
	}
	for name, c := range changes {
		t.Run(name, func(t *testing.T) {
			var worst int64
			for run := range runs {
				synctest.Test(t, func(t *testing.T) {
					seen := simulate(t, c, run%2 == 1, 2*time.Second+time.Duration(run/2)*11*time.Millisecond)
					if worst = max(worst, seen.GapMS); seen.Missing+seen.Corrupt > 0 || seen.PathChanges != 1 {
						t.Errorf("run %d: %+v, want every frame and one change of path", run, seen)
					}
				})
			}
			if t.Logf("the longest gap was %d ms", worst); worst >= longestGap[name] {
				t.Errorf("want under %d ms", longestGap[name])
			}
		})
	}
}
