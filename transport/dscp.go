package transport

import (
	"fmt"
	"strconv"
	"strings"
)

// DSCP is a Differentiated Services code point, from 0 to 63: the six bits of the IP
// header beside the ECN field.
type DSCP uint8

const maxDSCP DSCP = 63

// dscpNames holds the code points that have a name.
var dscpNames = map[DSCP]string{
	0: "CS0", 8: "CS1", 16: "CS2", 24: "CS3", 32: "CS4", 40: "CS5", 48: "CS6", 56: "CS7",
	10: "AF11", 12: "AF12", 14: "AF13",
	18: "AF21", 20: "AF22", 22: "AF23",
	26: "AF31", 28: "AF32", 30: "AF33",
	34: "AF41", 36: "AF42", 38: "AF43",
	1: "LE", 44: "VOICE-ADMIT", 46: "EF",
}

// ParseDSCP reads a number, in decimal or after "0x", or a name in either case: EF,
// AF11 to AF43, CS0 to CS7, LE or VOICE-ADMIT.
func ParseDSCP(s string) (DSCP, error) {
	for dscp, name := range dscpNames {
		if strings.EqualFold(s, name) {
			return dscp, nil
		}
	}
	base := 10
	digits, isHex := strings.CutPrefix(strings.ToLower(s), "0x")
	if isHex {
		base = 16
	}
	n, err := strconv.ParseUint(digits, base, 8)
	if err != nil || DSCP(n) > maxDSCP {
		return 0, fmt.Errorf("%q is not a DSCP: a number from 0 to %d, or a name such as EF, AF41 or CS1", s, maxDSCP)
	}
	return DSCP(n), nil
}

// String returns the code point's name, or its number if it has none.
func (d DSCP) String() string {
	if name, ok := dscpNames[d]; ok {
		return name
	}
	return strconv.Itoa(int(d))
}
