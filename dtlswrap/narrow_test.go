package dtlswrap_test

import (
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// RFC 5238 §3.2 and §3.5.
func TestAFlightThatNoLongerFitsTheResponseFollowsIt(t *testing.T) {
	inBothModes(t, func(t *testing.T, client, server *end) {
		n := newNetwork(t, simnet.Link{Delay: wan.Delay, MTU: 576, ICMP: true})
		l := n.listen(t, &server.cfg)
		c, _ := n.dial(t, nil, &client.cfg)
		expectFate(t, c, Must(l.Accept(t.Context())))
	})
}
