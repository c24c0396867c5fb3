package dtlswrap

import (
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"golang.org/x/crypto/chacha20poly1305"
)

// RecordOverhead is what a DTLS record adds to its data.
const RecordOverhead = recordHeaderLen + chacha20poly1305.Overhead

const (
	maxRecordData = 1 << 14 // RFC 5246 §6.2.1
	firstNumber   = 1 << 48 // epoch 1, the only one that has keys
	lastNumber    = 2<<48 - 1
)

var (
	errForged    = errors.New("the packet is forged, damaged or replayed")
	errKeyUsedUp = errors.New("the key has protected as many packets as it may")
)

// recordKey is ChaCha20-Poly1305 for one direction (RFC 7905 §2). Its nonce comes
// from the record's number, so it cannot repeat.
type recordKey struct {
	aead cipher.AEAD
	iv   [chacha20poly1305.NonceSize]byte

	// Scratch space, which saves allocating.
	nonce      [chacha20poly1305.NonceSize]byte
	additional [recordHeaderLen]byte
}

func (k *recordKey) prepare(header record, dataLen int) {
	k.nonce = k.iv
	subtle.XORBytes(k.nonce[4:], k.nonce[4:], header[3:11])
	copy(k.additional[:], header[3:11])
	copy(k.additional[8:], header[:3])
	binary.BigEndian.PutUint16(k.additional[11:], uint16(dataLen))
}

// seal appends a whole record to dst.
func (k *recordKey) seal(dst []byte, kind byte, number uint64, data []byte) []byte {
	dst = appendRecordHeader(dst, kind, number, len(data)+chacha20poly1305.Overhead)
	k.prepare(dst[len(dst)-recordHeaderLen:], len(data))
	return k.aead.Seal(dst, k.nonce[:], data, k.additional[:])
}

// open appends a record's data to dst.
func (k *recordKey) open(dst []byte, r record) ([]byte, error) {
	if len(r) < RecordOverhead {
		return nil, errForged
	}
	k.prepare(r, len(r)-RecordOverhead)
	return k.aead.Open(dst, k.nonce[:], r.body(), k.additional[:])
}

// recordProtection is the record layer after the handshake. Nothing that fails
// authentication has any effect on it.
type recordProtection struct {
	out, in recordKey
	next    uint64
	seen    window
}

func (*recordProtection) limit(datagram int) int { return min(datagram-RecordOverhead, maxRecordData) }

func (p *recordProtection) seal(dst, data []byte) ([]byte, error) {
	if p.next > lastNumber {
		return nil, errKeyUsedUp
	}
	p.next++
	return p.out.seal(dst, recordData, p.next-1, data), nil
}

// withdraw has nothing to do, since the next record simply takes the next number.
func (*recordProtection) withdraw() {}

// peerEnded is a genuine alert that ends the association.
type peerEnded struct{ cause error }

func (e peerEnded) Error() string { return e.cause.Error() }

func (p *recordProtection) open(dst, datagram []byte) (data, rest []byte, err error) {
	r, rest := cutRecord(datagram)
	if r == nil || r.epoch() != 1 || r.kind() != recordData && r.kind() != recordAlert || p.seen.has(r.number()) {
		return nil, rest, errForged
	}
	data, err = p.in.open(dst, r)
	if err != nil {
		return nil, rest, errForged
	}
	p.seen.add(r.number())
	const closeNotify, fatal = 0, 2 // RFC 5246 §7.2
	switch {
	case r.kind() == recordData:
		return data, rest, nil
	case len(data) == 2 && data[1] == closeNotify:
		return nil, nil, peerEnded{io.EOF}
	case len(data) == 2 && data[0] == fatal:
		return nil, nil, peerEnded{fmt.Errorf("the peer ended DTLS with alert %d", data[1])}
	default:
		return nil, rest, nil
	}
}
