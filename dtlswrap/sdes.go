package dtlswrap

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"regexp"
	"strconv"

	"github.com/pion/srtp/v3"

	"github.com/dccpmedia/dccpmedia/transport"
)

// SRTPKey is what one end protects its packets with, as in a=crypto (RFC 4568 §6.1).
type SRTPKey struct {
	// Suite is AEAD_AES_128_GCM, AES_CM_128_HMAC_SHA1_80 or AES_CM_128_HMAC_SHA1_32.
	Suite string
	// Value is the master key, then the master salt.
	Value []byte
	// MKI, if set, goes in every packet.
	MKI []byte
	// Lifetime, if set, is how many packets the key may protect.
	Lifetime uint64
}

var suites = map[string]struct {
	profile srtp.ProtectionProfile
	size    int
}{
	"AEAD_AES_128_GCM":        {srtp.ProtectionProfileAeadAes128Gcm, 16 + 12},
	"AES_CM_128_HMAC_SHA1_80": {srtp.ProtectionProfileAes128CmHmacSha1_80, 16 + 14},
	"AES_CM_128_HMAC_SHA1_32": {srtp.ProtectionProfileAes128CmHmacSha1_32, 16 + 14},
}

// NewSRTPKey returns a random key.
func NewSRTPKey(suite string) (SRTPKey, error) {
	key := SRTPKey{Suite: suite, Value: make([]byte, suites[suite].size)}
	rand.Read(key.Value)
	return key, key.Check()
}

// Check says why a key cannot be used, if it cannot.
func (k SRTPKey) Check() error {
	switch suite, known := suites[k.Suite]; {
	case !known:
		return fmt.Errorf("the SRTP suite %s is not supported", k.suiteName())
	case len(k.Value) != suite.size:
		return fmt.Errorf("the key has %d bytes, and %s needs %d", len(k.Value), k.Suite, suite.size)
	default:
		return nil
	}
}

// Format prints the suite and hides the key, whatever the verb.
func (k SRTPKey) Format(f fmt.State, _ rune) {
	fmt.Fprintf(f, "{%s, a hidden key of %d bytes}", k.suiteName(), len(k.Value))
}

// suitePattern matches short words that are joined by underscores. A key is one long word.
var suitePattern = regexp.MustCompile(`^[A-Za-z0-9]{0,12}(_[A-Za-z0-9]{1,12}){0,7}$`)

// suiteName returns Suite for a message. A malformed a=crypto line may have put the key there.
func (k SRTPKey) suiteName() string {
	if !suitePattern.MatchString(k.Suite) {
		return "(a malformed name)"
	}
	return strconv.Quote(k.Suite)
}

// SDES secures conn with SRTP and keys that were exchanged by other means, with no
// handshake. A key must never protect the same stream on a second connection. conn
// belongs to the result; if SDES fails, it is reset.
func SDES(conn *transport.Conn, ours, theirs SRTPKey) (*Conn, error) {
	err := errors.Join(ours.Check(), theirs.Check())
	if err == nil && (ours.Suite != theirs.Suite || bytes.Equal(ours.Value, theirs.Value)) {
		err = errors.New("the two ends need different keys of the same suite")
	}
	var p protection
	if err == nil {
		p, err = newSRTP(suites[ours.Suite].profile, ours, theirs)
	}
	if err != nil {
		conn.Abort()
		return nil, fmt.Errorf("dtlswrap: %w", err)
	}
	conn.Paths().SetSecret(pathSecretOf(ours, theirs))
	return newConn(conn, p), nil
}
