// Package plainrtp reads and writes frames as RTP on UDP, at the addresses of an
// SDP file like those of ffmpeg and GStreamer.
//
// description.go reads and writes that file. reader.go has the sockets of the receiving end, and source.go makes
// frames of one section's packets. writer.go is the sending end.
package plainrtp

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// Description is a parsed SDP file, for one Reader or Writer.
type Description struct {
	sections    []section
	leftOut     []string // why each of the other sections cannot be used
	assumptions []string // what stands in for lines that are faulty
}

// A track is a codec with its config.
type track struct {
	codec  codec.Codec
	config []byte
	// announced is what this project says of the track in SDP, whatever else the original said.
	announced codec.SDP
}

func newTrack(c rtpdccp.Codec) (t track, err error) {
	t.codec = codec.ByRTPName(c.Name)
	t.config, err = t.codec.ConfigFrom(valuesOf(c))
	if err != nil {
		return t, err
	}
	t.announced, err = t.codec.Announce(t.config)
	return t, err
}

func valuesOf(c rtpdccp.Codec) map[string]string {
	return codec.SDP{ClockRate: c.ClockRate, Channels: c.Channels, Parameters: c.Parameters}.Values()
}

func (t track) kind() string { return t.codec.Facts().Kind }

func (t track) public() media.Track {
	s := t.announced
	return media.Track{
		Codec: rtpdccp.Codec{Name: s.Name, ClockRate: s.ClockRate, Channels: s.Channels, Parameters: s.Parameters},
	}
}

// A section is one media section of the file.
type section struct {
	track
	clockRate   uint32
	payloads    codec.Format
	payloadType uint8
	rtp, rtcp   netip.AddrPort
}

// trim removes the heading that ffmpeg prints above its SDP.
func trim(body []byte) []byte {
	body = bytes.TrimLeft(body, "\ufeff \t\r\n")
	return bytes.TrimLeft(bytes.TrimPrefix(body, []byte("SDP:")), " \r\n")
}

// Recognize reports whether a file begins like SDP.
func Recognize(head []byte) bool {
	head = trim(head)
	return len(head) > 2 && head[1] == '=' && bytes.ContainsAny(head[:1], "vosctm")
}

// Parse reads an SDP file. It fails unless some section can be used.
func Parse(body []byte) (*Description, error) {
	parsed, flaws, err := sdpdccp.Check(withSessionLines(trim(body)))
	if err != nil {
		return nil, err
	}
	d := &Description{}
	for _, flaw := range flaws {
		if strings.Contains(flaw.Reason, " is assumed") { // the other flaws change nothing here
			d.assumptions = append(d.assumptions, flaw.Error())
		}
	}
	for i := range parsed.Media {
		m := &parsed.Media[i]
		if s, err := sectionOf(m, parsed.Host(m)); err != nil {
			d.leftOut = append(d.leftOut, fmt.Sprintf("track %d is left out: %v", i+1, err))
		} else {
			d.sections = append(d.sections, s)
		}
	}
	if d.sections == nil {
		reasons := append([]string{"it describes no RTP stream that can be carried"}, d.leftOut...)
		return nil, errors.New(strings.Join(reasons, "; "))
	}
	return d, nil
}

// withSessionLines adds what files that are written by hand leave out, and players do without.
func withSessionLines(body []byte) []byte {
	for _, line := range []string{"o=- 0 0 IN IP4 127.0.0.1\n", "v=0\n"} {
		name := line[:2]
		if !bytes.HasPrefix(body, []byte(name)) && !bytes.Contains(body, []byte("\n"+name)) {
			at := 0
			if bytes.HasPrefix(body, []byte("v=")) {
				at = bytes.IndexByte(body, '\n') + 1
			}
			body = bytes.Join([][]byte{body[:at], body[at:]}, []byte(line))
		}
	}
	return body
}

func sectionOf(m *sdpdccp.Media, host string) (s section, err error) {
	if m.Proto != "RTP/AVP" && m.Proto != "RTP/AVPF" {
		return s, fmt.Errorf("its protocol, %.40q, is not plain RTP on UDP", m.Proto)
	}
	if m.Port == 0 || host == "" {
		return s, errors.New("it has no port or no address")
	}
	if err := s.chooseFormat(m.Formats); err != nil {
		return s, err
	}
	host, _, _ = strings.Cut(host, "/")
	address, err := net.ResolveUDPAddr("udp", net.JoinHostPort(host, strconv.Itoa(int(m.Port))))
	if err != nil {
		return s, err
	}
	s.rtp = netio.AddrPort(address)
	port := m.Port + 1
	if m.RTCPMux {
		port = m.Port
	} else if m.RTCPPort != 0 {
		port = m.RTCPPort
	}
	s.rtcp = netip.AddrPortFrom(s.rtp.Addr(), port)
	return s, nil
}

// chooseFormat takes the first that can be carried. Dispensable codecs come last, since fewer outputs hold them.
func (s *section) chooseFormat(formats []sdpdccp.Format) (err error) {
	err = codec.Unsupported("")
	var fallback *section
	for _, f := range formats {
		err = s.useFormat(f)
		switch {
		case err != nil:
		case !s.codec.Facts().Dispensable:
			return nil
		case fallback == nil:
			fallback = new(*s)
		}
	}
	if fallback == nil {
		return err
	}
	*s = *fallback
	return nil
}

func (s *section) useFormat(f sdpdccp.Format) error {
	number, err := strconv.ParseUint(f.ID, 10, 7)
	c := rtpdccp.Codec{Name: f.Name, ClockRate: f.ClockRate, Channels: f.Channels, Parameters: f.Parameters}
	if static, ok := codec.StaticType(uint8(number)); ok && c.Name == "" {
		c.Name = static.Name
		c.ClockRate = static.ClockRate
		c.Channels = static.Channels
	}
	if c.Name == "" || err != nil {
		return codec.Unsupported("payload type " + f.ID)
	}
	s.payloadType = uint8(number)
	if strings.EqualFold(c.Name, codec.LATMName) {
		return s.useLATM(c)
	}
	s.track, err = newTrack(c)
	if err != nil {
		return err
	}
	s.clockRate = cmp.Or(c.ClockRate, s.announced.ClockRate) // a=rtpmap may lack it
	// Fragments are allowed unless the file forbids them. Files that are written by hand seldom say, and the
	// players that read them do not mind.
	parameters := valuesOf(c)
	if name := s.codec.Facts().FragmentSwitch; name != "" && parameters[name] == "" {
		parameters[name] = "1"
	}
	s.payloads, err = s.codec.NewFormat(s.clockRate, parameters)
	return err
}

// useLATM makes the section one of AAC, in that other payload format.
func (s *section) useLATM(c rtpdccp.Codec) (err error) {
	s.codec = codec.AAC
	s.config, s.payloads, err = codec.NewLATMFormat(c.ClockRate, valuesOf(c))
	if err != nil {
		return err
	}
	s.announced, err = s.codec.Announce(s.config)
	s.clockRate = cmp.Or(c.ClockRate, s.announced.ClockRate)
	return err
}

// Describe returns an SDP file that sends the first track to an address, and each
// further one two ports higher.
func Describe(tracks []media.Track, first netip.AddrPort) ([]byte, error) {
	if int(first.Port())+2*len(tracks)-1 > math.MaxUint16 {
		return nil, fmt.Errorf("%d tracks need %d ports, and there are not so many from %d up",
			len(tracks), 2*len(tracks), first.Port())
	}
	host := first.Addr().WithZone("").String()
	d := sdpdccp.Description{Origin: sdpdccp.Origin{Address: "127.0.0.1"}, Name: "sendrecv", Address: host}
	if first.Addr().Is4() && first.Addr().IsMulticast() {
		d.Address += "/1" // the TTL that sockets start with
	}
	for i, given := range tracks {
		t, err := newTrack(given.Codec)
		if err != nil {
			return nil, err
		}
		d.Media = append(d.Media, sdpdccp.Media{
			Kind:  t.kind(),
			Port:  first.Port() + uint16(2*i),
			Proto: "RTP/AVP",
			Formats: []sdpdccp.Format{{
				ID:         strconv.Itoa(t.payloadType(i)),
				Name:       t.announced.Name,
				ClockRate:  t.announced.ClockRate,
				Channels:   t.announced.Channels,
				Parameters: t.announced.Parameters,
			}},
		})
	}
	return d.Marshal()
}

// payloadType returns the number for the i-th track. It is the static one if there is one, since ffmpeg knows MPEG
// audio by no other.
func (t track) payloadType(i int) int {
	const firstDynamicType, dynamicTypes = 96, 32
	for n := range uint8(firstDynamicType) {
		s, ok := codec.StaticType(n)
		hasItsChannels := max(s.Channels, 1) == max(t.announced.Channels, 1)
		if ok && s.Name == t.announced.Name && s.ClockRate == t.announced.ClockRate && hasItsChannels {
			return int(n)
		}
	}
	return firstDynamicType + i%dynamicTypes
}
