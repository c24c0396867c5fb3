package wire

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
)

// protocolNumber is DCCP's in the IP header.
const protocolNumber = 33

// SetChecksum fills in the checksum of a well-formed packet that goes straight on IP (RFC 4340 §9.1).
func SetChecksum(packet []byte, src, dst netip.Addr) {
	clear(packet[6:8])
	binary.BigEndian.PutUint16(packet[6:], checksum(packet, src, dst))
}

// ChecksumIsGood checks a packet that came straight on IP, and that Parse has accepted.
func ChecksumIsGood(packet []byte, src, dst netip.Addr) bool { return checksum(packet, src, dst) == 0 }

// checksum covers the pseudoheader, the header, and as much data as CsCov says (§9.2). The
// pseudoheaders of IPv4 and IPv6 differ in layout, but add up alike.
func checksum(packet []byte, src, dst netip.Addr) uint16 {
	covered := packet
	if csCov := int(packet[5] & 0xf); csCov > 0 {
		covered = packet[:(int(packet[4])+csCov-1)*4]
	}
	total := uint64(protocolNumber + len(packet))
	total = add(total, src.AsSlice())
	total = add(total, dst.AsSlice())
	return fold(add(total, covered))
}

// InternetChecksum is that of RFC 1071, as an IPv4 header has it.
func InternetChecksum(b []byte) uint16 { return fold(add(0, b)) }

// add sums in one's complement. Words of 64 bits fold to the same result as words of 16.
func add(total uint64, b []byte) uint64 {
	var carry uint64
	for ; len(b) >= 8; b = b[8:] {
		total, carry = bits.Add64(total, binary.BigEndian.Uint64(b), carry)
	}
	var last [8]byte
	copy(last[:], b)
	total, carry = bits.Add64(total, binary.BigEndian.Uint64(last[:]), carry)
	total, carry = bits.Add64(total, 0, carry)
	return total + carry
}

func fold(total uint64) uint16 {
	for total > 0xffff {
		total = total&0xffff + total>>16
	}
	return ^uint16(total)
}

// CoversData reports whether p's checksum leaves none of its data out.
func (p *Packet) CoversData() bool { return p.CsCov == 0 || (int(p.CsCov)-1)*4 >= len(p.Data) }
