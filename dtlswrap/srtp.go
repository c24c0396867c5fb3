package dtlswrap

import (
	"cmp"
	"errors"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"
)

// replayWindow is how far behind the newest packet of its stream another may be.
const replayWindow = 4096

// srtpProtection is a pair of SRTP contexts. Sealing and opening share nothing,
// so they may run at the same time.
type srtpProtection struct {
	out, in  srtpDirection
	overhead int
}

type srtpDirection struct {
	*srtp.Context
	rtp  rtp.Header // scratch space
	rtcp rtcp.Header
}

// exporter is the keying material exporter of RFC 5705.
type exporter func(label string, context []byte, length int) ([]byte, error)

// newSRTP derives the keys as in RFC 5764 §4.2.
func newSRTP(id uint16, client bool, export exporter) (*srtpProtection, error) {
	profile := srtp.ProtectionProfile(id)
	keyLen, keyErr := profile.KeyLen()
	saltLen, saltErr := profile.SaltLen()
	tagLen, tagErr := profile.AuthTagRTCPLen()
	aeadLen, aeadErr := profile.AEADAuthTagLen()
	if cmp.Or(keyErr, saltErr, tagErr, aeadErr) != nil {
		return nil, errors.New("the peer agreed to no SRTP profile")
	}
	material, err := export("EXTRACTOR-dtls_srtp", nil, 2*(keyLen+saltLen))
	if err != nil {
		return nil, err
	}
	const rtcpIndexLen = 4
	p := &srtpProtection{overhead: tagLen + aeadLen + rtcpIndexLen}
	directions := [2]*srtpDirection{&p.in, &p.out} // the client's keys come first
	if client {
		directions = [2]*srtpDirection{&p.out, &p.in}
	}
	for i, d := range directions {
		key, salt := material[i*keyLen:][:keyLen], material[2*keyLen+i*saltLen:][:saltLen]
		d.Context, err = srtp.CreateContext(key, salt, profile,
			srtp.SRTPReplayProtection(replayWindow), srtp.SRTCPReplayProtection(replayWindow))
		if err != nil {
			return nil, err
		}
	}
	return p, nil
}

// isRTCP is the test of RFC 5761 §4.
func isRTCP(b []byte) bool { return b[1] >= 192 && b[1] <= 223 }

var errNotRTP = errors.New("SRTP can carry only RTP and RTCP")

func (p *srtpProtection) seal(dst, packet []byte) ([]byte, error) {
	switch {
	case !isRTP(packet):
		return nil, errNotRTP
	case isRTCP(packet):
		return p.out.EncryptRTCP(dst, packet, &p.out.rtcp)
	default:
		return p.out.EncryptRTP(dst, packet, &p.out.rtp)
	}
}

func (p *srtpProtection) open(dst, packet []byte) ([]byte, error) {
	switch {
	case !isRTP(packet):
		return nil, errNotRTP
	case isRTCP(packet):
		return p.in.DecryptRTCP(dst, packet, &p.in.rtcp)
	default:
		return p.in.DecryptRTP(dst, packet, &p.in.rtp)
	}
}
