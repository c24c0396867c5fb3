package plainrtp

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/media"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

const (
	maxPayload     = 1400 // within Ethernet's MTU, over IPv6 too
	reportInterval = 2 * time.Second
	// byeDelay keeps BYE behind the last packets: ffmpeg reads its RTCP port first.
	byeDelay = 300 * time.Millisecond
)

// Writer is a media.Writer that sends each frame at once. Nobody need be listening.
type Writer struct {
	socket  *net.UDPConn
	cname   string
	streams []*stream
	zero    time.Time // when PTS zero is
}

type stream struct {
	section
	header         rtp.Header // of the next packet
	base           uint32     // the timestamp of PTS zero
	packets, bytes uint32
	reportedAt     time.Time
}

// NewWriter gives each track the first free section with its codec, and returns the
// indexes of those that got one. It refuses a track if a free section of its kind
// says something else.
func NewWriter(d *Description, tracks []media.Track, warn func(string)) (_ *Writer, chosen []int, err error) {
	w, free := &Writer{cname: rand.Text()[:16]}, slices.Clone(d.sections)
	for i, t := range tracks {
		if j := slices.IndexFunc(free, func(s section) bool { return describes(s.track, t) }); j >= 0 {
			w.streams, chosen, free = append(w.streams, newStream(free[j])), append(chosen, i), slices.Delete(free, j, j+1)
		}
	}
	for i, t := range tracks {
		if slices.Contains(chosen, i) {
			continue
		}
		f, _ := t.RTPFormat() // it came from one
		if chosen == nil || slices.ContainsFunc(free, func(s section) bool { return s.track.Codec.Kind() == t.Codec.Kind() }) {
			return nil, nil, fmt.Errorf("it does not describe the stream's %s, %s/%d %.200s; pass --rtp-to and --force to have it written anew", t.Codec.Kind(), f.Name, f.ClockRate, f.Parameters)
		}
		warn(fmt.Sprintf("track %d (%s) is left out: the SDP file has no section for it", i+1, t.Codec))
	}
	w.socket, err = net.ListenUDP("udp", nil)
	return w, chosen, err
}

// describes reports whether a player that expects one track can play the other.
// AAC, unlike video, has its configuration only in the SDP.
func describes(expected, t media.Track) bool {
	return expected.Codec == t.Codec && (t.Codec != media.AAC || bytes.HasPrefix(t.Config, expected.Config[:2]))
}

func newStream(s section) *stream {
	var random [10]byte
	rand.Read(random[:])
	return &stream{section: s, base: binary.BigEndian.Uint32(random[:]), header: rtp.Header{
		Version: 2, PayloadType: s.payloadType, SSRC: binary.BigEndian.Uint32(random[4:]), SequenceNumber: binary.BigEndian.Uint16(random[8:]),
	}}
}

// Write implements media.Writer.
func (w *Writer) Write(f media.Frame) error {
	s, now := w.streams[f.Track], time.Now()
	payloads, err := s.payloads.Packetize(f.Data, maxPayload)
	if err != nil {
		return err
	}
	if w.zero.IsZero() {
		w.zero = now.Add(-f.PTS)
	}
	if now.Sub(s.reportedAt) >= reportInterval {
		if err := w.report(s); err != nil {
			return err
		}
	}
	s.header.Timestamp = s.base + uint32(tick.Count(f.PTS, s.format.ClockRate))
	for i, p := range payloads {
		// In Opus the marker begins a talkspurt, and elsewhere it ends a frame.
		s.header.Marker = i == len(payloads)-1 && (s.track.Codec != media.Opus || s.packets == 0)
		b, err := (&rtp.Packet{Header: s.header, Payload: p}).Marshal()
		if err == nil {
			_, err = w.socket.WriteToUDPAddrPort(b, s.rtp)
		}
		if err != nil {
			return err
		}
		s.header.SequenceNumber++
		s.packets, s.bytes = s.packets+1, s.bytes+uint32(len(p))
	}
	return nil
}

// report sends a sender report, by which a player lines up the streams.
func (w *Writer) report(s *stream, more ...rtcp.Packet) error {
	s.reportedAt = time.Now()
	elapsed := s.reportedAt.Sub(w.zero)
	b, err := rtcp.Marshal(append([]rtcp.Packet{
		&rtcp.SenderReport{
			SSRC: s.header.SSRC, PacketCount: s.packets, OctetCount: s.bytes,
			NTPTime: tick.ToNTP(w.zero.Add(elapsed)), RTPTime: s.base + uint32(tick.Count(elapsed, s.format.ClockRate)),
		},
		rtcp.NewCNAMESourceDescription(s.header.SSRC, w.cname),
	}, more...))
	if err == nil {
		_, err = w.socket.WriteToUDPAddrPort(b, s.rtcp)
	}
	return err
}

// Close says BYE, which ends a player.
func (w *Writer) Close() (err error) {
	if !w.zero.IsZero() {
		time.Sleep(byeDelay)
		for _, s := range w.streams {
			err = cmp.Or(err, w.report(s, &rtcp.Goodbye{Sources: []uint32{s.header.SSRC}}))
		}
	}
	return cmp.Or(err, w.socket.Close())
}
