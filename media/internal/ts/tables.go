package ts

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/bits"
	"slices"

	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

const (
	tablePAT = 0
	tablePMT = 2

	pidMask    = 0x1fff
	lengthMask = 0xfff
)

// section collects a table from its packets.
type section []byte

// add returns the table's body, between its header and its CRC, once it is whole.
func (s *section) add(p packet, table byte, mustBeIntact bool) []byte {
	if p.starts {
		*s = append((*s)[:0], p.payload[min(1+int(p.payload[0]), len(p.payload)):]...)
	} else if len(*s) > 0 {
		*s = append(*s, p.payload...)
	}
	b := *s
	if len(b) < 3 {
		return nil
	}
	end := 3 + int(binary.BigEndian.Uint16(b[1:])&lengthMask)
	if len(b) < end {
		return nil
	}
	*s = nil
	if b[0] != table || end < 12 || mustBeIntact && !isIntact(b[:end]) {
		return nil
	}
	return b[8 : end-4]
}

// isIntact checks the CRC at the end of a table.
func isIntact(table []byte) bool { return checksum(table) == 0 }

// checksum is the CRC of Annex A. It is IEEE's, but with the bits in the other order.
func checksum(table []byte) uint32 {
	reversed := make([]byte, len(table))
	for i, b := range table {
		reversed[i] = bits.Reverse8(b)
	}
	return bits.Reverse32(^crc32.ChecksumIEEE(reversed))
}

// readPAT takes the first program (§2.4.4.3).
func (r *Reader) readPAT(b []byte) {
	for ; len(b) >= 4; b = b[4:] {
		switch program := binary.BigEndian.Uint16(b); {
		case program == 0: // the network's table
		case r.pmtPID == 0:
			r.pmtPID = binary.BigEndian.Uint16(b[2:]) & pidMask
		default:
			r.Warn("program %d is left out: only the first is sent; %s", program, passthroughHint)
		}
	}
}

// readPMT lists the program's streams (§2.4.4.8), and follows the changes in a later table.
func (r *Reader) readPMT(b []byte) {
	if len(b) < 4 || bytes.Equal(b, r.pmt) {
		return
	}
	r.pmt = append(r.pmt[:0], b...)
	entries := parsePMT(b)
	if slices.ContainsFunc(entries, func(e pmtEntry) bool { return e.hasDolbyVision }) {
		r.NoteExtra(container.DolbyVision)
		r.WarnOfExtras()
	}
	for i, e := range entries {
		r.vacate(e)
		isRead := slices.ContainsFunc(r.streams, e.lists)
		switch {
		case isRead, r.listed && r.moveStream(e, entries), slices.Contains(r.leftOut, e.listing):
		case e.err == nil && !r.settled:
			r.streams = append(r.streams, newStream(e.streamInfo, i+1, e.pid))
		case e.err == nil && r.followsTracks && len(r.streams) < maxStreams:
			s := newStream(e.streamInfo, i+1, e.pid)
			s.timing.isLate = true
			r.streams = append(r.streams, s)
		case len(r.leftOut) < maxLeftOut:
			r.leftOut = append(r.leftOut, e.listing)
			r.leaveOut(i+1, cmp.Or(e.err, fmt.Errorf("its %s was added after the stream had begun", e.Codec)))
		}
	}
	r.listed = true
}

// vacate takes an entry's PID from a stream of another codec, which could make no sense of what comes there now.
func (r *Reader) vacate(e pmtEntry) {
	const noPID = pidMask + 1
	for _, s := range r.streams {
		if r.listed && s.pid == e.pid && !e.lists(s) {
			r.givePicture(s, len(s.data))
			s.restart()
			s.pid = noPID
		}
	}
}

func (r *Reader) leaveOut(track int, why error) {
	r.LeaveOut(track, fmt.Errorf("%w; %s", why, passthroughHint))
}

// moveStream has a stream that is no longer listed go on at a new entry of the same codec, as after a restart of the
// encoder. It reports whether there was one.
func (r *Reader) moveStream(to pmtEntry, entries []pmtEntry) bool {
	for _, s := range r.streams {
		isListed := slices.ContainsFunc(entries, func(e pmtEntry) bool { return e.lists(s) })
		if !isListed && s.listedAs == to.Codec {
			s.pid = to.pid
			return true
		}
	}
	return false
}

// maxStreams bounds the streams that later tables can bring a Reader up to.
const maxStreams = 32

// maxLeftOut bounds the streams that are remembered, so as to warn of each only once.
const maxLeftOut = 64

// A listing tells one stream of a table from another.
type listing struct {
	pid        uint16
	streamType byte
}

type pmtEntry struct {
	listing
	streamInfo
	err error // why it cannot be carried
}

func (e pmtEntry) lists(s *stream) bool { return e.pid == s.pid && e.Codec == s.listedAs }

func parsePMT(b []byte) (entries []pmtEntry) {
	b = b[min(4+int(binary.BigEndian.Uint16(b[2:])&lengthMask), len(b)):]
	for len(b) >= 5 {
		end := min(5+int(binary.BigEndian.Uint16(b[3:])&lengthMask), len(b))
		e := pmtEntry{listing: listing{pid: binary.BigEndian.Uint16(b[1:]) & pidMask, streamType: b[0]}}
		e.streamInfo, e.err = describeStream(b[0], b[5:end])
		entries = append(entries, e)
		b = b[end:]
	}
	return entries
}
