// Package pcap records DCCP-UDP packets as native DCCP (IP protocol 33), the
// form that Wireshark can dissect.
package pcap

import (
	"encoding/binary"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

const (
	protoDCCP   = 33
	linkTypeRaw = 101
	hopLimit    = 64
)

// Writer writes a classic pcap file. It is not safe for concurrent use.
type Writer struct {
	w   io.Writer
	buf []byte
}

// NewWriter writes the file header to w.
func NewWriter(w io.Writer) (*Writer, error) {
	var b []byte
	for _, word := range []uint32{0xa1b2c3d4, 2<<16 | 4, 0, 0, 1 << 17, linkTypeRaw} {
		b = binary.BigEndian.AppendUint32(b, word)
	}
	_, err := w.Write(b)
	return &Writer{w: w}, err
}

// Write records one well-formed DCCP packet under an IP header, with the
// checksum that it would have had without UDP.
func (w *Writer) Write(at time.Time, src, dst netip.Addr, ecn uint8, packet []byte) error {
	src, dst = sameFamily(src, dst), sameFamily(dst, src)
	const recordHeader = 16
	b := slices.Grow(w.buf[:0], recordHeader)[:recordHeader]
	b = appendIPHeader(b, src, dst, ecn, len(packet))
	b = append(b, packet...)
	wire.SetChecksum(b[len(b)-len(packet):], src, dst)

	size := uint32(len(b) - recordHeader)
	for i, word := range []uint32{uint32(at.Unix()), uint32(at.Nanosecond() / 1000), size, size} {
		binary.BigEndian.PutUint32(b[4*i:], word)
	}
	w.buf = b
	_, err := w.w.Write(b)
	return err
}

// sameFamily stands in for a local address that the socket did not report.
func sameFamily(addr, other netip.Addr) netip.Addr {
	switch {
	case addr.IsValid() && !addr.IsUnspecified():
		return addr
	case other.Is4():
		return netip.IPv4Unspecified()
	default:
		return netip.IPv6Unspecified()
	}
}

func appendIPHeader(b []byte, src, dst netip.Addr, ecn uint8, size int) []byte {
	if !src.Is4() {
		b = append(b, 0x60, ecn<<4, 0, 0, byte(size>>8), byte(size), protoDCCP, hopLimit)
		return append(append(b, src.AsSlice()...), dst.AsSlice()...)
	}
	const headerLen, dontFragment = 20, 0x40
	size += headerLen
	b = append(b, 0x45, ecn, byte(size>>8), byte(size), 0, 0, dontFragment, 0, hopLimit, protoDCCP, 0, 0)
	b = append(append(b, src.AsSlice()...), dst.AsSlice()...)
	header := b[len(b)-headerLen:]
	binary.BigEndian.PutUint16(header[10:], wire.InternetChecksum(header))
	return b
}
