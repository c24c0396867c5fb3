package multipath

import (
	"crypto/hmac"
	"crypto/sha256"
	"slices"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// ID is a Connection Identifier, by which a host finds the connection of a join.
type ID uint32

// identity is what one end says of itself in MP_KEY.
type identity struct {
	id  ID
	key [keySize]byte
}

type nonce [4]byte

func (s *Session) newNonce() nonce { return nonce(uintBytes(s.cfg.Host.Random(), len(nonce{}))) }

// keys makes and checks the HMACs of RFC 9897 §3.2.6.
type keys struct {
	own, peer identity
	secret    []byte // from the layer above; it lengthens both derived keys
}

func (k *keys) mac(from, to *identity, message [][]byte) []byte {
	h := hmac.New(sha256.New, slices.Concat(from.key[:], to.key[:], k.secret))
	for _, part := range message {
		h.Write(part)
	}
	return h.Sum(nil)[:macSize]
}

func (k *keys) sign(message ...[]byte) []byte { return k.mac(&k.own, &k.peer, message) }

func (k *keys) verify(mac []byte, message ...[]byte) bool {
	return hmac.Equal(mac, k.mac(&k.peer, &k.own, message))
}

// addressMessage is what MP_HMAC covers of an MP_ADDADDR or MP_REMOVEADDR.
func addressMessage(o suboption) []byte {
	if hasPort := (len(o)-6)%4 != 0; o.kind() == mpAddAddr && !hasPort {
		return slices.Concat(o[1:], []byte{0, 0})
	}
	return o[1:]
}

// The labels make these messages longer than any that MP_HMAC covers, so that one
// proof cannot pass for another.

// sealMessage ties a request to its place in the order and to its subflow, neither
// of which MP_HMAC covers.
func sealMessage(o suboption, seq wire.Seq, from, to nonce) []byte {
	return slices.Concat([]byte("dccpmedia path request"), uintBytes(uint64(seq), 6), from[:], to[:], o)
}

func verdictMessage(confirm suboption, refusal []byte) []byte {
	return slices.Concat([]byte("dccpmedia path verdict"), refusal, confirm)
}

// SetSecret makes every later proof depend on secret too. Subflows that joined
// without it are reset, but for the primary, over which it was agreed.
func (s *Session) SetSecret(secret []byte) {
	s.keys.secret = slices.Clone(secret)
	s.extended = true
	s.inbox = inbox{misses: s.inbox.misses}
	for _, f := range s.subflows {
		if f != s.primary {
			f.discard()
		}
	}
}
