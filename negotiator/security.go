package negotiator

import (
	"encoding/binary"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// Security is how a connection is protected.
type Security string

// The modes. RFC 6773 has no profile for DTLS, so a=fingerprint is what asks for it.
const (
	// DTLSSRTP is SRTP with keys from DTLS. A section that is not RTP uses DTLS instead.
	DTLSSRTP Security = "dtls-srtp"
	// DTLS puts every packet in a DTLS record.
	DTLS Security = "dtls"
	// SDES is SRTP with keys that stand in the SDP.
	SDES Security = "sdes"
	// None is no protection.
	None Security = "none"
)

// ErrSecurity is why a section is declined whose mode is not in Config.Security.
var ErrSecurity = errors.New("the security modes differ")

// ParseSecurity reads the name of a mode.
func ParseSecurity(name string) (Security, error) {
	if s := Security(name); slices.Contains([]Security{DTLSSRTP, DTLS, SDES, None}, s) {
		return s, nil
	}
	return "", fmt.Errorf("%.20q is not dtls-srtp, dtls, sdes or none", name)
}

func (s Security) usesDTLS() bool { return s == DTLSSRTP || s == DTLS }

// accept returns the mode in which to answer an offered section.
func (cfg *Config) accept(m *sdpdccp.Media) (Security, error) {
	var offered []Security
	switch dtls := len(m.Fingerprints) > 0; {
	case m.Proto.IsSRTP():
		if dtls {
			offered = append(offered, DTLSSRTP)
		}
		if len(m.Cryptos) > 0 && !profileOf(m.Proto).needsDTLS() {
			offered = append(offered, SDES)
		}
	case dtls:
		offered = []Security{DTLS}
	default:
		offered = []Security{None}
	}
	if len(offered) == 0 && profileOf(m.Proto).needsDTLS() {
		return "", fmt.Errorf("it has no a=fingerprint, which %s needs", m.Proto)
	}
	if len(offered) == 0 {
		return "", errors.New("it has neither a=fingerprint nor a=crypto")
	}
	var ours []string
	for _, s := range cfg.Security {
		ours = append(ours, string(s))
		if s == DTLSSRTP && !m.Proto.IsRTP() {
			s = DTLS
		}
		if !slices.Contains(offered, s) {
			continue
		}
		if s == SDES {
			_, err := chooseCrypto(m)
			return s, err
		} else if s.usesDTLS() {
			return s, checkFingerprints(m)
		}
		return s, nil
	}
	return "", fmt.Errorf("%w: the offer has %s, and the answering end accepts only %s",
		ErrSecurity, offered[0], strings.Join(ours, " or "))
}

func checkFingerprints(m *sdpdccp.Media) error {
	if !slices.ContainsFunc(m.Fingerprints, func(f sdpdccp.Fingerprint) bool {
		return slices.Contains([]string{"sha-1", "sha-224", "sha-256", "sha-384", "sha-512"}, f.Hash)
	}) {
		return errors.New("it has no a=fingerprint made with SHA-1 or SHA-2, so the stream would not be protected")
	}
	return nil
}

func fingerprintsOf(m *sdpdccp.Media) (all []dtlswrap.Fingerprint) {
	for _, f := range m.Fingerprints {
		all = append(all, dtlswrap.Fingerprint(f))
	}
	return all
}

var offeredSuites = []string{"AEAD_AES_128_GCM", "AES_CM_128_HMAC_SHA1_80"}

func newCrypto(tag int, suite string) (sdpdccp.Crypto, error) {
	key, err := dtlswrap.NewSRTPKey(suite)
	return sdpdccp.Crypto{Tag: tag, Suite: suite, Keys: []sdpdccp.CryptoKey{{Value: key.Value}}}, err
}

// chooseCrypto returns the first a=crypto line that this end can honour in full
// (RFC 4568 §7.1.2).
func chooseCrypto(m *sdpdccp.Media) (sdpdccp.Crypto, error) {
	err := errors.New("it has no a=crypto, so the stream would not be protected")
	for _, c := range m.Cryptos {
		err = checkCrypto(c)
		if err == nil {
			return c, nil
		}
	}
	return sdpdccp.Crypto{}, err
}

func checkCrypto(c sdpdccp.Crypto) error {
	for _, p := range c.Parameters {
		// A leading dash makes a parameter optional, and WSH is only a hint.
		if p[0] != '-' && !strings.HasPrefix(strings.ToUpper(p), "WSH=") {
			return unsupportedParameter(p)
		}
	}
	switch {
	case !suiteName.MatchString(c.Suite):
		return errors.New("the second word of its a=crypto is not the name of a suite")
	case len(c.Keys) != 1:
		return errors.New("several keys in one a=crypto are not supported")
	default:
		return keyOf(c).Check()
	}
}

// suiteName matches words that are joined by underscores. A key that stands in the suite's
// place does not match, since base64 has none, and so it is never quoted as a suite.
var suiteName = regexp.MustCompile(`^[A-Z0-9]+(_[A-Z0-9]+)+$`)

// sessionParameters are those of RFC 4568 §6.3 that are more than a hint.
var sessionParameters = []string{
	"KDR", "UNENCRYPTED_SRTP", "UNENCRYPTED_SRTCP", "UNAUTHENTICATED_SRTP", "FEC_ORDER", "FEC_KEY",
}

// unsupportedParameter gives only a standard parameter's name. Its value may be a key, and
// so may any other word, as when a space has cut the key in two.
func unsupportedParameter(parameter string) error {
	name, _, _ := strings.Cut(strings.ToUpper(parameter), "=")
	if slices.Contains(sessionParameters, name) {
		return fmt.Errorf("the a=crypto parameter %q is not supported", name)
	}
	return errors.New("its a=crypto has an unknown parameter after the key")
}

func keyOf(c sdpdccp.Crypto) dtlswrap.SRTPKey {
	k := c.Keys[0]
	mki := binary.BigEndian.AppendUint64(make([]byte, k.MKILength), k.MKI)
	return dtlswrap.SRTPKey{Suite: c.Suite, Value: k.Value, MKI: mki[len(mki)-k.MKILength:], Lifetime: k.Lifetime}
}
