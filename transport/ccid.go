package transport

import (
	"fmt"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid/ccid2"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid/ccid3"
)

// CCID names a kind of congestion control.
type CCID int

const (
	// CCID2 is TCP-like (RFC 4341). It finds spare capacity quickly, and halves
	// its rate at each loss.
	CCID2 CCID = 2
	// CCID3 is TCP-Friendly Rate Control (RFC 4342). It is as fair, and smoother.
	CCID3 CCID = 3
	// CCID3Thin is CCID 3 for small devices, with nothing to negotiate and almost
	// no options. It has no Ack Vectors, ECN or handshake data.
	CCID3Thin CCID = -3
)

// profiles lists what each value of Config.CCID accepts, best first.
var profiles = map[CCID][]ccid.Profile{
	0:         {ccid3.Profile, ccid2.Profile},
	CCID2:     {ccid2.Profile},
	CCID3:     {ccid3.Profile},
	CCID3Thin: {ccid3.Profile},
}

// ParseCCID reads "2", "3" or "3-thin".
func ParseCCID(s string) (CCID, error) {
	for _, c := range []CCID{CCID2, CCID3, CCID3Thin} {
		if s == c.String() {
			return c, nil
		}
	}
	return 0, fmt.Errorf("CCID %q: want 3, 3-thin or 2", s)
}

func (c CCID) String() string {
	if c == CCID3Thin {
		return "3-thin"
	}
	return fmt.Sprint(int(c))
}
