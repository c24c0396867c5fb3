package transport

import (
	"encoding/binary"
	"fmt"
	"strconv"
	"strings"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// ServiceCode names the application protocol of a connection (RFC 4340 §8.1.2).
type ServiceCode uint32

const defaultService ServiceCode = '?'<<24 | 'D'<<16 | 'A'<<8 | 'T'

// ParseServiceCode reads any of the standard spellings: "SC:RTPV",
// "SC=1381257302" or "SC=x52545056".
func ParseServiceCode(s string) (ServiceCode, error) {
	prefix, rest := strings.ToUpper(s[:min(3, len(s))]), s[min(3, len(s)):]
	switch prefix {
	case "SC:":
		if isServiceName(rest) {
			return ServiceCode(binary.BigEndian.Uint32([]byte(rest + "   "))), nil
		}
		return 0, fmt.Errorf("service code %q: want SC: and then one to four letters, digits or any of %s", s,
			serviceMarks)
	case "SC=":
		base := 10
		if hex, ok := strings.CutPrefix(strings.ToLower(rest), "x"); ok {
			rest, base = hex, 16
		}
		n, err := strconv.ParseUint(rest, base, 32)
		if err != nil || wire.ServiceCode(n) == wire.InvalidService {
			return 0, fmt.Errorf("service code %q: want a number up to 4294967294", s)
		}
		return ServiceCode(n), nil
	default:
		return 0, fmt.Errorf("service code %q: want the form SC:RTPV, SC=1381257302 or SC=x52545056", s)
	}
}

// String returns the "SC:" spelling where there is one, and else the decimal.
func (c ServiceCode) String() string {
	name := strings.TrimRight(string(binary.BigEndian.AppendUint32(nil, uint32(c))), " ")
	// RFC 4340 allows digits in a name, but SDP does not (RFC 5762 §5.2).
	if isServiceName(name) && !strings.ContainsAny(name, "0123456789") {
		return "SC:" + name
	}
	return "SC=" + strconv.FormatUint(uint64(c), 10)
}

const serviceMarks = "-_+.*/?@"

func isServiceName(s string) bool {
	return len(s) >= 1 && len(s) <= 4 && !strings.ContainsFunc(s, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') &&
			!strings.ContainsRune(serviceMarks, r)
	})
}
