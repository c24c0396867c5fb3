package dtlswrap

import (
	"slices"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"
)

// The indexes have 48 and 31 bits, and must not wrap under one key (RFC 3711 §9.2).
const (
	lastRTPIndex  = 1<<48 - 1
	lastRTCPIndex = 1<<31 - 1
)

// ssrcsPerContext is how many new SSRCs a context of pion/srtp sees before it is replaced.
const ssrcsPerContext = 1024

// srtpCipher encrypts and authenticates a packet under the index that it is given.
//
// It uses pion/srtp for the cryptography alone. Left to itself, that library guesses the
// rollover count even when it seals, and a wrong guess repeats a nonce. It also never
// forgets an SSRC, so its context is thrown away from time to time.
type srtpCipher struct {
	// newContext holds the master key, where no printing of a Conn can reach it.
	newContext func() (*srtp.Context, error)

	context  *srtp.Context
	newSSRCs int // since the context was made

	// Scratch space, which saves allocating.
	rtp  rtp.Header
	rtcp rtcp.Header
}

// setKey takes a profile that pion/srtp knows, and a key of its length.
func (c *srtpCipher) setKey(profile srtp.ProtectionProfile, key SRTPKey) error {
	keyLen, _ := profile.KeyLen()
	value, mki := slices.Clone(key.Value), slices.Clone(key.MKI) // the caller may wipe its own
	c.newContext = func() (*srtp.Context, error) {
		return srtp.CreateContext(value[:keyLen], value[keyLen:], profile, srtp.MasterKeyIndicator(mki))
	}
	return c.renew()
}

func (c *srtpCipher) renew() error {
	context, err := c.newContext()
	if err != nil {
		return err
	}
	c.context = context
	c.newSSRCs = 0
	return nil
}

// meetSSRC counts an SSRC that pion/srtp will remember, and replaces the context when there are too many.
// Call it before each packet of an SSRC that is not active, even a forged one.
func (c *srtpCipher) meetSSRC() error {
	c.newSSRCs++
	if c.newSSRCs < ssrcsPerContext {
		return nil
	}
	return c.renew()
}

func (c *srtpCipher) sealRTP(dst, packet []byte, ssrc uint32, index uint64) ([]byte, error) {
	if index > lastRTPIndex {
		return nil, errKeyUsedUp
	}
	c.context.SetROC(ssrc, uint32(index/rollover)) // the next packet takes this count as it is
	return c.context.EncryptRTP(dst, packet, &c.rtp)
}

func (c *srtpCipher) openRTP(dst, datagram []byte, ssrc uint32, index uint64) ([]byte, error) {
	if index > lastRTPIndex {
		return nil, errKeyUsedUp
	}
	c.context.SetROC(ssrc, uint32(index/rollover))
	return c.context.DecryptRTP(dst, datagram, &c.rtp)
}

func (c *srtpCipher) sealRTCP(dst, packet []byte, ssrc uint32, index uint64) ([]byte, error) {
	if index > lastRTCPIndex {
		return nil, errKeyUsedUp
	}
	c.context.SetIndex(ssrc, uint32(index-1)) // it counts up before it seals
	return c.context.EncryptRTCP(dst, packet, &c.rtcp)
}

// openRTCP needs no index, since an SRTCP packet carries its own.
func (c *srtpCipher) openRTCP(dst, datagram []byte) ([]byte, error) {
	return c.context.DecryptRTCP(dst, datagram, &c.rtcp)
}
