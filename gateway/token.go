package gateway

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// macLen is how many bytes of the HMAC a stream's token has.
const macLen = 18

// StreamToken returns a token for one role on one stream, which admits nobody from the time that it expires. It
// is derived from that role's token in cfg, so every gateway with that token accepts it, and changing that token
// revokes it.
func (cfg *Config) StreamToken(stream string, role Role, expires time.Time) (string, error) {
	if err := checkName(stream); err != nil {
		return "", forProgram(err)
	}
	if cfg == nil || cfg.tokenFor(role) == "" {
		return "", fmt.Errorf("gateway: there is no token for %s to derive one from", role)
	}
	return deriveToken(cfg.tokenFor(role), stream, role, expires.Unix()), nil
}

// deriveToken returns "EXPIRY.MAC". The stream and the role are not in it, since a request names them.
func deriveToken(key, stream string, role Role, expiry int64) string {
	mac := hmac.New(sha256.New, []byte(key))
	fmt.Fprintf(mac, "dccpmedia gateway\n%s\n%d\n%s", role, expiry, stream)
	return strconv.FormatInt(expiry, 10) + "." + base64.RawURLEncoding.EncodeToString(mac.Sum(nil)[:macLen])
}

// expiryOf returns when a token expires, if it was derived from key for that stream and role.
func expiryOf(token, key, stream string, role Role) (_ time.Time, genuine bool) {
	digits, _, _ := strings.Cut(token, ".")
	expiry, err := strconv.ParseInt(digits, 10, 64)
	if err != nil || stream == "" {
		return time.Time{}, false
	}
	return time.Unix(expiry, 0), hmac.Equal([]byte(token), []byte(deriveToken(key, stream, role, expiry)))
}
