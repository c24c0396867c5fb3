package ts

import (
	"encoding/binary"
	"slices"

	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts"

	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// mediacommon's muxer cannot gain a track. So a Writer that does starts another, and mends its packets to go on from
// those of the one before.

// AddTrack implements container.Grower. The output gets a new version of its table of streams.
func (w *Writer) AddTrack(t container.Track) error {
	added, err := describe(t)
	if err != nil {
		return err
	}
	muxer := &mpegts.Writer{W: &w.buf}
	for _, old := range w.muxer.Tracks {
		muxer.Tracks = append(muxer.Tracks, &mpegts.Track{Codec: old.Codec, Language: old.Language})
	}
	muxer.Tracks = append(muxer.Tracks, added)
	if err := muxer.Initialize(); err != nil {
		return err
	}
	// The track that is written first carries the clock, and that must stay where it is. This frame goes nowhere.
	if err := writeAsItIs(muxer, muxer.Tracks[w.clockTrack], 0, [][]byte{{0}}); err != nil {
		return err
	}
	if _, err := muxer.WriteTables(); err != nil { // there may be too many tracks for them
		return err
	}
	w.muxer = muxer
	w.tracks = append(slices.Clip(w.tracks), t)
	w.clocks = append(w.clocks, nil)
	w.sequel.version++
	w.needsTables = true
	return nil
}

// A sequel makes one stream of the packets of successive muxers.
type sequel struct {
	version  byte            // of the table of streams
	counters map[uint16]byte // the next of each PID
}

// pmtPID is where mediacommon puts the table of streams, which it keeps within one packet.
const pmtPID = 0x1000

// mend sets the continuity counters of whole packets (§2.4.3.3), and the version of the table of streams (§2.4.4.9).
func (s *sequel) mend(packets []byte) {
	const hasPayload = 0x10
	for p := range slices.Chunk(packets, packetLen) {
		pid := binary.BigEndian.Uint16(p[1:]) & pidMask
		counter := s.counters[pid]
		if p[3]&hasPayload != 0 {
			s.counters[pid]++
		} else {
			counter--
		}
		p[3] = p[3]&0xf0 | counter&0xf
		if pid == pmtPID && s.version > 0 {
			s.setVersion(p[5+p[4]:])
		}
	}
}

func (s *sequel) setVersion(table []byte) {
	const versionBits = 0x3e
	table[5] = table[5]&^versionBits | s.version<<1&versionBits
	crcAt := 3 + int(binary.BigEndian.Uint16(table[1:])&lengthMask) - 4
	binary.BigEndian.PutUint32(table[crcAt:], checksum(table[:crcAt]))
}
