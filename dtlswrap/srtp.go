package dtlswrap

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"
)

// replayWindow is how far behind the newest record, or the newest packet of its
// SRTP stream, another may be.
const replayWindow = 4096

// srtpProtection is a pair of SRTP contexts. Sealing and opening share nothing,
// so they may run at the same time.
type srtpProtection struct {
	out, in  srtpDirection
	overhead int
}

type srtpDirection struct {
	*srtp.Context
	left uint64     // packets that the key may still protect
	rtp  rtp.Header // scratch space
	rtcp rtcp.Header
}

// exporter is the keying material exporter of RFC 5705.
type exporter func(label string, context []byte, length int) ([]byte, error)

// exportSRTP derives the keys as in RFC 5764 §4.2.
func exportSRTP(id uint16, client bool, export exporter) (protection, error) {
	profile := srtp.ProtectionProfile(id)
	keyLen, keyErr := profile.KeyLen()
	saltLen, saltErr := profile.SaltLen()
	if cmp.Or(keyErr, saltErr) != nil {
		return nil, errors.New("the peer agreed to no SRTP profile")
	}
	material, err := export("EXTRACTOR-dtls_srtp", nil, 2*(keyLen+saltLen))
	if err != nil {
		return nil, err
	}
	keys, salts := material[:2*keyLen], material[2*keyLen:] // the client's come first
	ours := SRTPKey{Value: slices.Concat(keys[keyLen:], salts[saltLen:])}
	theirs := SRTPKey{Value: slices.Concat(keys[:keyLen], salts[:saltLen])}
	if client {
		ours, theirs = theirs, ours
	}
	return newSRTP(profile, ours, theirs)
}

// newSRTP takes a profile that pion/srtp knows, and keys of its length.
func newSRTP(profile srtp.ProtectionProfile, ours, theirs SRTPKey) (protection, error) {
	keyLen, _ := profile.KeyLen()
	tagLen, _ := profile.AuthTagRTCPLen()
	aeadLen, _ := profile.AEADAuthTagLen()
	const rtcpIndexLen = 4
	p := &srtpProtection{overhead: tagLen + aeadLen + rtcpIndexLen + len(ours.MKI)}
	for d, key := range map[*srtpDirection]SRTPKey{&p.out: ours, &p.in: theirs} {
		var err error
		d.left = cmp.Or(key.Lifetime, math.MaxUint64)
		d.Context, err = srtp.CreateContext(key.Value[:keyLen], key.Value[keyLen:], profile,
			srtp.SRTPReplayProtection(replayWindow), srtp.SRTCPReplayProtection(replayWindow), srtp.MasterKeyIndicator(key.MKI))
		if err != nil {
			return nil, err
		}
	}
	return p, nil
}

func (p *srtpProtection) limit(datagram int) int { return datagram - p.overhead }

// isRTCP is the test of RFC 5761 §4.
func isRTCP(b []byte) bool { return b[1] >= 192 && b[1] <= 223 }

var errNotRTP = errors.New("SRTP can carry only RTP and RTCP")

func (p *srtpProtection) seal(dst, packet []byte) ([]byte, error) {
	switch {
	case !isRTP(packet):
		return nil, errNotRTP
	case p.out.left == 0:
		return nil, errKeyUsedUp
	}
	if p.out.left--; isRTCP(packet) {
		return p.out.EncryptRTCP(dst, packet, &p.out.rtcp)
	}
	return p.out.EncryptRTP(dst, packet, &p.out.rtp)
}

func (p *srtpProtection) open(dst, datagram []byte) (packet, rest []byte, err error) {
	switch {
	case !isRTP(datagram):
		return nil, nil, errNotRTP
	case p.in.left == 0:
		return nil, nil, peerEnded{errKeyUsedUp}
	case isRTCP(datagram):
		packet, err = p.in.DecryptRTCP(dst, datagram, &p.in.rtcp)
	default:
		packet, err = p.in.DecryptRTP(dst, datagram, &p.in.rtp)
	}
	if err == nil {
		p.in.left--
	}
	return packet, nil, err
}
