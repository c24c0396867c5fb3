package dtlswrap

import (
	"cmp"
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"github.com/pion/srtp/v3"
)

// The fixed parts of the packets.
const (
	rtpHeaderLen  = 12
	rtcpHeaderLen = 8 // with the sender's SSRC
	rtcpIndexLen  = 4
)

// srtpProtection is SRTP in both directions. Sealing and opening share nothing,
// so they may run at the same time.
type srtpProtection struct {
	out, in  srtpDirection
	overhead int
	// rtcpTrailer is the length of the peer's SRTCP index and of all that follows it.
	rtcpTrailer int

	// The RTP packet that was sealed last. The source is nil after an RTCP packet.
	lastSource *source
	lastIndex  uint64
}

// srtpDirection is one master key and what it has protected.
type srtpDirection struct {
	cipher  srtpCipher
	sources sourceTable
	left    uint64 // packets that the key may still protect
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
	tagLen, _ := profile.AuthTagRTCPLen()
	aeadLen, _ := profile.AEADAuthTagLen()
	p := &srtpProtection{
		overhead:    aeadLen + rtcpIndexLen + len(ours.MKI) + tagLen,
		rtcpTrailer: rtcpIndexLen + len(theirs.MKI) + tagLen,
	}
	for d, key := range map[*srtpDirection]SRTPKey{&p.out: ours, &p.in: theirs} {
		d.left = cmp.Or(key.Lifetime, math.MaxUint64)
		if err := d.cipher.setKey(profile, key); err != nil {
			return nil, err
		}
	}
	return p, nil
}

func (p *srtpProtection) limit(datagram int) int { return datagram - p.overhead }

// isRTCP is the test of RFC 5761 §4.
func isRTCP(b []byte) bool { return b[1] >= 192 && b[1] <= 223 }

var errNotRTP = errors.New("SRTP can carry only RTP and RTCP")

// sourceOf returns the state of a packet's SSRC, as sourceTable.find does.
func (d *srtpDirection) sourceOf(packet []byte) (*source, error) {
	if !isRTP(packet) {
		return nil, errNotRTP
	}
	headerLen := rtpHeaderLen
	if isRTCP(packet) {
		headerLen = rtcpHeaderLen
	}
	if len(packet) < headerLen {
		return nil, errNotRTP
	}
	s, err := d.sources.find(binary.BigEndian.Uint32(packet[headerLen-4:])) // the SSRC ends both headers
	if err == nil && !s.active {
		err = d.cipher.meetSSRC()
	}
	return s, err
}

func (p *srtpProtection) seal(dst, packet []byte) ([]byte, error) {
	if p.out.left == 0 {
		return nil, errKeyUsedUp
	}
	s, err := p.out.sourceOf(packet)
	if err != nil {
		return nil, err
	}
	var sealed []byte
	if isRTCP(packet) {
		sealed, err = p.sealRTCP(dst, packet, s)
	} else {
		sealed, err = p.sealRTP(dst, packet, s)
	}
	if err != nil {
		return nil, err
	}
	p.out.left--
	return sealed, nil
}

func (p *srtpProtection) sealRTP(dst, packet []byte, s *source) ([]byte, error) {
	timestamp := binary.BigEndian.Uint32(packet[4:])
	index, err := s.indexToSeal(binary.BigEndian.Uint16(packet[2:]), timestamp)
	if err != nil {
		return nil, err
	}
	sealed, err := p.out.cipher.sealRTP(dst, packet, s.ssrc, index)
	if err != nil {
		return nil, err
	}
	p.lastSource = p.out.sources.keep(s)
	p.lastSource.markSealed(index, timestamp)
	p.lastIndex = index
	return sealed, nil
}

func (p *srtpProtection) sealRTCP(dst, packet []byte, s *source) ([]byte, error) {
	index := s.rtcp.newest + 1
	sealed, err := p.out.cipher.sealRTCP(dst, packet, s.ssrc, index)
	if err != nil {
		return nil, err
	}
	p.out.sources.keep(s).rtcp.add(index)
	p.lastSource = nil
	return sealed, nil
}

func (p *srtpProtection) withdraw() {
	p.out.left++
	if p.lastSource != nil {
		p.lastSource.rtp.remove(p.lastIndex)
	}
}

func (p *srtpProtection) open(dst, datagram []byte) (packet, rest []byte, err error) {
	s, err := p.in.sourceOf(datagram)
	switch {
	case err != nil:
		return nil, nil, err
	case p.in.left == 0:
		return nil, nil, peerEnded{errKeyUsedUp}
	case isRTCP(datagram):
		packet, err = p.openRTCP(dst, datagram, s)
	default:
		packet, err = p.openRTP(dst, datagram, s)
	}
	if err == nil {
		p.in.left--
	}
	return packet, nil, err
}

func (p *srtpProtection) openRTP(dst, datagram []byte, s *source) ([]byte, error) {
	for index := range s.indexesToTry(binary.BigEndian.Uint16(datagram[2:])) {
		packet, err := p.in.cipher.openRTP(dst, datagram, s.ssrc, index)
		if err == nil {
			p.in.sources.keep(s).rtp.add(index)
			return packet, nil
		}
	}
	return nil, errForged
}

func (p *srtpProtection) openRTCP(dst, datagram []byte, s *source) ([]byte, error) {
	if len(datagram) < rtcpHeaderLen+p.rtcpTrailer {
		return nil, errForged
	}
	// The top bit says whether the packet is encrypted (RFC 3711 §3.4).
	index := uint64(binary.BigEndian.Uint32(datagram[len(datagram)-p.rtcpTrailer:]) & lastRTCPIndex)
	if s.rtcp.has(index) {
		return nil, errForged
	}
	packet, err := p.in.cipher.openRTCP(dst, datagram)
	if err != nil {
		return nil, errForged
	}
	p.in.sources.keep(s).rtcp.add(index)
	return packet, nil
}
