package transport

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid/ccid2"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid/ccid3"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid/live"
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
	// CCIDLive is an experiment for live media. It keeps its rate through random loss,
	// backs off when the path is full, and starts fast enough for an HD feed. It runs
	// if either end asks for it and the other has it. Otherwise the connection uses
	// CCID3, which Stats shows.
	CCIDLive CCID = 248
)

// ccidRow is one value of Config.CCID.
type ccidRow struct {
	ccid    CCID
	name    string // for String and ParseCCID
	profile ccid.Profile
}

// ccidTable has a row for each CCID, best first. To add a CCID, write its package in internal/ccid
// and give it a row whose ccid is the profile's ID. Only Thin's differs, since it is a restriction
// on CCID 3.
var ccidTable = []ccidRow{
	{CCID3, "3", ccid3.Profile},
	{CCID3Thin, "3-thin", ccid3.Profile},
	{CCID2, "2", ccid2.Profile},
	{CCIDLive, "live", live.Profile},
}

// acceptedProfiles lists what each value of Config.CCID accepts, best first. An end that asks for an
// experiment falls back on the best of the table.
var acceptedProfiles = func() map[CCID][]ccid.Profile {
	const byDefault = 0
	accepted := map[CCID][]ccid.Profile{}
	for _, row := range ccidTable {
		accepted[row.ccid] = []ccid.Profile{row.profile}
		if row.profile.OptIn {
			accepted[row.ccid] = append(accepted[row.ccid], ccidTable[0].profile)
		}
		if row.ccid == CCID(row.profile.ID) {
			accepted[byDefault] = append(accepted[byDefault], row.profile)
		}
	}
	return accepted
}()

// ParseCCID reads a name that [CCID.String] gives, such as "2", "3", "3-thin" or "live".
func ParseCCID(s string) (CCID, error) {
	var names []string
	for _, row := range ccidTable {
		if row.name == s {
			return row.ccid, nil
		}
		names = append(names, row.name)
	}
	last := len(names) - 1
	return 0, fmt.Errorf("CCID %q: want %s or %s", s, strings.Join(names[:last], ", "), names[last])
}

// String returns the CCID's name, or its number if this package does not have it.
func (c CCID) String() string {
	for _, row := range ccidTable {
		if row.ccid == c {
			return row.name
		}
	}
	return strconv.Itoa(int(c))
}
