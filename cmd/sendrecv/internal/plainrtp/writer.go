package plainrtp

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
	"github.com/dccpmedia/dccpmedia/media"
)

const (
	maxPayload     = 1400 // within Ethernet's MTU, over IPv6 too
	reportInterval = 2 * time.Second
	// byeDelay keeps BYE behind the last packets: ffmpeg reads its RTCP port first.
	byeDelay = 300 * time.Millisecond
)

// Writer sends each frame at once. Nobody need be listening.
type Writer struct {
	socket   *net.UDPConn
	cname    string
	streams  []*stream
	kept     []int // the index of each stream's track
	timeline send.Timeline
	sentAny  bool
	buffer   []byte
}

type stream struct {
	section
	ssrc       uint32
	sender     *send.Sender
	reportedAt time.Time
}

// NewWriter gives each track the first free section with its codec, and returns the
// indexes of those that got one. It refuses a track if a free section of its kind
// says something else, unless its codec is dispensable.
func NewWriter(d *Description, tracks []media.Track, warn func(string)) (_ *Writer, kept []int, err error) {
	for _, text := range d.assumptions {
		warn(text)
	}
	w := &Writer{cname: rand.Text()[:16]}
	free := slices.Clone(d.sections)
	parsed := make([]track, len(tracks))
	for i, t := range tracks {
		parsed[i], err = newTrack(t.Codec)
		if err != nil {
			return nil, nil, err
		}
		if j := slices.IndexFunc(free, parsed[i].playsIn); j >= 0 {
			w.streams = append(w.streams, newStream(free[j]))
			w.kept = append(w.kept, i)
			free = slices.Delete(free, j, j+1)
		}
	}
	for i, t := range parsed {
		if slices.Contains(w.kept, i) {
			continue
		}
		isExpected := slices.ContainsFunc(free, func(s section) bool { return s.kind() == t.kind() })
		if w.kept == nil || isExpected && !t.codec.Facts().Dispensable {
			const remedy = "pass --rtp-to and --force to have it written anew"
			return nil, nil, fmt.Errorf("it does not describe the stream's %s, %s/%d %.200s; %s",
				t.kind(), t.announced.Name, t.announced.ClockRate, t.announced.Parameters, remedy)
		}
		warn(fmt.Sprintf("track %d (%s) is left out: the SDP file has no section for it", i+1, t.codec))
	}
	w.socket, err = net.ListenUDP("udp", nil)
	return w, w.kept, err
}

// playsIn reports whether a player that has read the section can play the track.
func (t track) playsIn(s section) bool {
	return s.codec == t.codec && t.codec.Plays(s.config, t.config)
}

func newStream(s section) *stream {
	id := send.NewIdentity()
	terms := send.Terms{PayloadType: s.payloadType, ClockRate: s.clockRate}
	return &stream{section: s, ssrc: id.SSRC, sender: send.New(id, send.Live(0), terms)}
}

// Write sends a frame, or discards it if its track got no section.
func (w *Writer) Write(f media.Frame) error {
	i := slices.Index(w.kept, f.Track)
	if i < 0 {
		return nil
	}
	leftOut, err := codec.WriteInParts(f.Data, f.PTS, func(data []byte, pts time.Duration) error {
		return w.send(w.streams[i], data, pts)
	})
	if leftOut > 0 {
		return fmt.Errorf("a frame of %d bytes does not fit a packet", leftOut)
	}
	return err
}

func (w *Writer) send(s *stream, data []byte, pts time.Duration) error {
	now := time.Now()
	cut, err := send.Cut(s.payloads, data, maxPayload)
	if err != nil {
		return err
	}
	cut.PTS = pts
	if err := s.sender.WriteFrame(now, cut, w.timeline.Zero(now, pts)); err != nil {
		return err
	}
	w.sentAny = true
	if now.Sub(s.reportedAt) >= reportInterval {
		if err := w.report(now, s); err != nil {
			return err
		}
	}
	return s.sender.Drain(now, func(p *send.Packet) (err error) {
		w.buffer, err = p.AppendTo(w.buffer[:0])
		if err == nil {
			_, err = w.socket.WriteToUDPAddrPort(w.buffer, s.rtp)
		}
		return err
	})
}

// report sends a sender report, by which a player lines up the streams.
func (w *Writer) report(now time.Time, s *stream, more ...rtcp.Packet) error {
	s.reportedAt = now
	packets := []rtcp.Packet{&rtcp.ReceiverReport{SSRC: s.ssrc}, rtcp.NewCNAMESourceDescription(s.ssrc, w.cname)}
	if report := s.sender.Report(now).Media; report != nil {
		packets[0] = report
	}
	b, err := rtcp.Marshal(append(packets, more...))
	if err == nil {
		_, err = w.socket.WriteToUDPAddrPort(b, s.rtcp)
	}
	return err
}

// Close says BYE, which ends a player.
func (w *Writer) Close() (err error) {
	if w.sentAny {
		time.Sleep(byeDelay)
		for _, s := range w.streams {
			err = cmp.Or(err, w.report(time.Now(), s, &rtcp.Goodbye{Sources: []uint32{s.ssrc}}))
		}
	}
	return cmp.Or(err, w.socket.Close())
}
