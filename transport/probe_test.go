package transport_test

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

func TestAProbeTellsAnIdlePeerFromADeadOne(t *testing.T) {
	for name, cfg := range map[string]*transport.Config{
		"plain":     nil,
		"thin":      {CCID: transport.CCID3Thin},
		"multipath": {Multipath: &transport.Multipath{Recover: true}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := simconn.Connect(t, wan, cfg)
				probe := func() (time.Duration, error) {
					time.Sleep(time.Second)
					began := time.Now()
					err := s.Server.Paths().Probe(t.Context())
					return time.Since(began), err
				}
				if took, err := probe(); err != nil || took != 2*wan.Delay {
					t.Errorf("an idle peer: %v after %v", err, took)
				}
				s.SetLink(s.A, s.B, simnet.Link{Loss: 1})
				if took, err := probe(); !errors.Is(err, transport.ErrTimeout) || took != 750*ms {
					t.Errorf("a silent peer: %v after %v", err, took)
				}
				s.SetLink(s.A, s.B, wan)
				if _, err := probe(); err != nil {
					t.Errorf("a peer that is back: %v", err)
				}

				// The peer restarts at the same address.
				s.SetLink(s.A, s.B, simnet.Link{Loss: 1})
				s.Client.Abort()
				synctest.Wait()
				s.SetLink(s.A, s.B, wan)
				simconn.Endpoint(t, s.Listen(s.A.LocalAddr().String()), cfg)
				if _, err := probe(); err == nil {
					t.Error("a Reset passed for an answer")
				}
			})
		})
	}
}

func TestAProbeWaitsOutALongPath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, simnet.Link{Delay: 450 * ms}, nil)
		time.Sleep(3 * time.Second)
		Check(t, s.Server.Paths().Probe(t.Context()))
	})
}
