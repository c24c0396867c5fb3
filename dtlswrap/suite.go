package dtlswrap

import (
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"slices"
	"sync"

	"github.com/pion/dtls/v2"
	"github.com/pion/dtls/v2/pkg/crypto/clientcertificate"
	"github.com/pion/dtls/v2/pkg/crypto/prf"
	"github.com/pion/dtls/v2/pkg/protocol/recordlayer"
	"golang.org/x/crypto/chacha20poly1305"
)

// chachaSuite is the cipher suite of record mode, for one handshake. pion/dtls's own
// AEAD suites draw random nonces, which a long stream would repeat. It uses this one
// for the Finished messages only, and the keys then go on without it.
type chachaSuite struct {
	mu         sync.Mutex
	protection *recordProtection
	pathSecret []byte
}

func (*chachaSuite) String() string                          { return "TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256" }
func (*chachaSuite) ID() dtls.CipherSuiteID                  { return 0xcca9 }
func (*chachaSuite) CertificateType() clientcertificate.Type { return clientcertificate.ECDSASign }
func (*chachaSuite) HashFunc() func() hash.Hash              { return sha256.New }
func (*chachaSuite) ECC() bool                               { return true }

func (*chachaSuite) AuthenticationType() dtls.CipherSuiteAuthenticationType {
	return dtls.CipherSuiteAuthenticationTypeCertificate
}

func (*chachaSuite) KeyExchangeAlgorithm() dtls.CipherSuiteKeyExchangeAlgorithm {
	return dtls.CipherSuiteKeyExchangeAlgorithmEcdhe
}

func (s *chachaSuite) Init(masterSecret, clientRandom, serverRandom []byte, isClient bool) error {
	keys, err := prf.GenerateEncryptionKeys(masterSecret, clientRandom, serverRandom,
		0, chacha20poly1305.KeySize, chacha20poly1305.NonceSize, sha256.New)
	if err != nil {
		return err
	}
	p := &recordProtection{next: firstNumber}
	client, server := &p.in, &p.out
	if isClient {
		client, server = server, client
	}
	copy(client.iv[:], keys.ClientWriteIV)
	copy(server.iv[:], keys.ServerWriteIV)
	client.aead, err = chacha20poly1305.New(keys.ClientWriteKey)
	if err != nil {
		return err
	}
	server.aead, err = chacha20poly1305.New(keys.ServerWriteKey)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.protection = p
	// pion's exporter does not know this suite, so the secret is exported here as in RFC 5705 §4.
	seed := slices.Concat([]byte(pathLabel), clientRandom, serverRandom)
	s.pathSecret, err = prf.PHash(masterSecret, seed, pathSecretSize, sha256.New)
	return err
}

func (s *chachaSuite) IsInitialized() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.protection != nil
}

func (s *chachaSuite) Encrypt(_ *recordlayer.RecordLayer, raw []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, r := s.protection, record(raw)
	if p == nil || r.number() < p.next {
		return nil, errKeyUsedUp
	}
	p.next = r.number() + 1
	return p.out.seal(nil, r.kind(), r.number(), r.body()), nil
}

func (s *chachaSuite) Decrypt(raw []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.protection == nil || len(raw) < RecordOverhead {
		return nil, errForged
	}
	header := binary.BigEndian.AppendUint16(slices.Clone(raw[:recordHeaderLen-2]), uint16(len(raw)-RecordOverhead))
	return s.protection.in.open(header, raw)
}
