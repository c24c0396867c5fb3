package plainrtp

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/media"
)

const (
	queueLen     = 4096    // datagrams between the sockets and Read; the oldest give way
	maxDatagram  = 9 << 10 // a jumbo frame
	socketBuffer = 4 << 20

	// maxSkew is how far reports may put two tracks from where their arrival does. Beyond it, the tracks come
	// from senders with different clocks.
	maxSkew = 5 * time.Second
)

// Reader gives the frames of live streams. It waits for them without limit, and
// ends when each has said BYE or all have been silent for a while, unless that is given as zero.
type Reader struct {
	warn      func(string)
	silence   time.Duration
	sockets   []*net.UDPConn
	datagrams chan datagram
	closed    chan struct{}

	sources  []*source
	timeline recv.Timeline
	frames   ring.Ring[media.Frame]
	heardAt  time.Time
}

type datagram struct {
	source *source
	data   []byte
	at     time.Time
}

func newReader(d *Description, silence time.Duration, warn func(string)) *Reader {
	r := &Reader{
		warn:      warn,
		silence:   silence,
		datagrams: make(chan datagram, queueLen),
		closed:    make(chan struct{}),
		timeline:  recv.Timeline{MaxSkew: maxSkew},
	}
	for i, s := range d.sections {
		keeper := s.codec.NewConfigKeeper(s.config)
		r.sources = append(r.sources, &source{section: s, index: i, reader: r, keeper: keeper})
	}
	return r
}

// Listen binds the ports of a description. Listen and Read tell warn what is left out.
func Listen(d *Description, silence time.Duration, warn func(string)) (*Reader, error) {
	for _, text := range slices.Concat(d.assumptions, d.leftOut) {
		warn(text)
	}
	r := newReader(d, silence, warn)
	for _, s := range r.sources {
		if err := r.bind(s.rtp, s); err != nil {
			_ = r.Close()
			const remedy = "its c= and m= lines must name a free port of this machine, or a multicast group"
			return nil, fmt.Errorf("%w; %s", err, remedy)
		}
	}
	for _, s := range r.sources {
		if s.rtcp == s.rtp {
			continue
		}
		if err := r.bind(s.rtcp, s); err != nil {
			warn(fmt.Sprintf("the %s track goes without RTCP, so it may be out of step: %v", s.codec, err))
		}
	}
	return r, nil
}

func (r *Reader) bind(address netip.AddrPort, s *source) (err error) {
	var socket *net.UDPConn
	if address.Addr().IsMulticast() {
		socket, err = net.ListenMulticastUDP("udp", nil, net.UDPAddrFromAddrPort(address))
	} else {
		socket, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(address))
	}
	if err != nil {
		return err
	}
	_ = socket.SetReadBuffer(socketBuffer) // the host may grant less
	r.sockets = append(r.sockets, socket)
	go r.receive(socket, s)
	return nil
}

func (r *Reader) receive(socket *net.UDPConn, s *source) {
	for buf := make([]byte, maxDatagram+1); ; {
		n, err := socket.Read(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil && n <= maxDatagram {
			r.enqueue(datagram{s, slices.Clone(buf[:n]), time.Now()})
		}
	}
}

func (r *Reader) enqueue(d datagram) {
	for {
		select {
		case r.datagrams <- d:
			return
		default:
			r.dropOldest()
		}
	}
}

func (r *Reader) dropOldest() {
	select {
	case <-r.datagrams:
	default:
	}
}

// Close frees the ports, and ends a Read that is waiting.
func (r *Reader) Close() (err error) {
	close(r.closed)
	for _, socket := range r.sockets {
		err = errors.Join(err, socket.Close())
	}
	return err
}

// Tracks returns a track for each section that can be used.
func (r *Reader) Tracks() (tracks []media.Track) {
	for _, s := range r.sources {
		tracks = append(tracks, s.public())
	}
	return tracks
}

// Read returns the next frame, or io.EOF. Frames come as they arrive, with DTS equal to PTS.
func (r *Reader) Read() (media.Frame, error) {
	for r.frames.Len() == 0 {
		var timeout <-chan time.Time
		wakeAt := r.wakeAt()
		if !wakeAt.IsZero() && len(r.datagrams) == 0 {
			timeout = time.After(time.Until(wakeAt))
		}
		select {
		case d := <-r.datagrams:
			r.take(d)
			r.release(d.at)
		case now := <-timeout:
			r.release(now)
			endAt := r.endAt()
			if r.frames.Len() == 0 && !endAt.IsZero() && !now.Before(endAt) {
				return media.Frame{}, io.EOF
			}
		case <-r.closed:
			return media.Frame{}, net.ErrClosed
		}
	}
	return r.frames.Pop(), nil
}

// endAt returns when the streams are over if no more packets come, or zero for never.
func (r *Reader) endAt() time.Time {
	if slices.ContainsFunc(r.sources, (*source).isLive) {
		if r.silence == 0 {
			return time.Time{}
		}
		return r.heardAt.Add(max(r.silence, 2*reorderWait))
	}
	return r.heardAt.Add(2 * reorderWait) // BYE may have overtaken the last packets
}

// wakeAt returns when there is something to do without a packet, or zero.
func (r *Reader) wakeAt() (at time.Time) {
	if !r.heardAt.IsZero() {
		at = r.endAt()
	}
	for _, s := range r.sources {
		if s.sender != nil {
			at = tick.Earlier(at, s.sender.retryAt)
		}
	}
	return at
}

func (r *Reader) release(now time.Time) {
	for _, s := range r.sources {
		s.release(now)
	}
}

func (r *Reader) take(d datagram) {
	if rtpwire.IsRTCP(d.data) {
		packets, _ := rtcp.Unmarshal(d.data) // what is damaged says nothing
		for _, p := range packets {
			d.source.takeRTCP(p, d.at)
		}
		return
	}
	p, err := recv.Parse(d.data)
	isUsable := err == nil && p.Version == rtpwire.Version
	if isUsable && d.source.takeRTP(p, d.at) {
		r.heardAt = d.at
	}
}
