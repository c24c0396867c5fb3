package dtlswrap

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	_ "crypto/sha1" // registers the hashes that a fingerprint may use
	"crypto/sha256"
	_ "crypto/sha512"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// ErrFingerprint means that the peer's certificate is not the one that its
// session description announced.
var ErrFingerprint = errors.New("the peer's certificate does not match its fingerprint")

// Fingerprint is the hash of a certificate (RFC 8122 §5).
type Fingerprint struct {
	Hash  string // as SDP names it, such as "sha-256"
	Value []byte
}

// NewCertificate returns a self-signed ECDSA certificate. Only its fingerprint
// vouches for it, so one for each call will do.
func NewCertificate() (*tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	const day = 24 * time.Hour
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "dccpmedia"},
		NotBefore: time.Now().Add(-day),
		NotAfter:  time.Now().Add(30 * day),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, nil
}

// FingerprintOf returns the SHA-256 fingerprint of cert, which must hold one.
func FingerprintOf(cert *tls.Certificate) Fingerprint {
	sum := sha256.Sum256(cert.Certificate[0])
	return Fingerprint{"sha-256", sum[:]}
}

type verifyFunc func(ctx context.Context, der []byte) error

// verifier returns the test of RFC 8122 §5.1: of the hash functions on offer,
// only the strongest counts.
func verifier(fingerprints []Fingerprint) (verifyFunc, error) {
	for _, hash := range []crypto.Hash{crypto.SHA512, crypto.SHA384, crypto.SHA256, crypto.SHA224, crypto.SHA1} {
		uses := func(f Fingerprint) bool { return strings.EqualFold(f.Hash, hash.String()) }
		if !slices.ContainsFunc(fingerprints, uses) {
			continue
		}
		return func(_ context.Context, der []byte) error {
			h := hash.New()
			h.Write(der)
			sum := h.Sum(nil)
			matches := func(f Fingerprint) bool { return uses(f) && bytes.Equal(f.Value, sum) }
			if !slices.ContainsFunc(fingerprints, matches) {
				return fmt.Errorf("%w: the session description was altered, or somebody else answered", ErrFingerprint)
			}
			return nil
		}, nil
	}
	return nil, errors.New("the peer has no fingerprint made with SHA-1 or SHA-2")
}
