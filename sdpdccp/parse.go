package sdpdccp

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pion/sdp/v3"
)

// Parse reads an SDP body. It is lenient about layout, such as line endings and
// the order of lines, and strict about meaning. Its errors are of type *Error.
func Parse(body []byte) (*Description, error) {
	if len(body) > MaxSize {
		return nil, &Error{Reason: fmt.Sprintf("%d bytes is over the limit of %d KiB", len(body), MaxSize>>10)}
	}
	sections, err := split(string(body))
	if err != nil {
		return nil, err
	}
	d := &Description{}
	var shared Media
	if err := d.parseSession(sections[0], &shared); err != nil {
		return nil, err
	}
	for _, s := range sections[1:] {
		m, err := parseMedia(s)
		if err != nil {
			return nil, err
		}
		m.inherit(&shared)
		if m.Port != 0 && m.Proto.IsDCCP() && d.Host(&m) == "" {
			return nil, s[0].errorf("no c= line gives the section's address")
		}
		d.Media = append(d.Media, m)
	}
	return d, nil
}

// readLine has pion/sdp read one line, inside a body that is otherwise known to
// be good. It names no line in its errors, and refuses a whole body for its order.
func readLine(l line) (*sdp.SessionDescription, error) {
	lines := map[byte]string{'o': "- 0 0 IN IP4 -", 'c': "IN IP4 -", 't': "0 0", 'm': "audio 9 RTP/AVP 0", l.Type: l.Value}
	var d sdp.SessionDescription
	err := d.UnmarshalString(fmt.Sprintf("v=0\r\no=%s\r\ns=-\r\nc=%s\r\nt=%s\r\nm=%s\r\n", lines['o'], lines['c'], lines['t'], lines['m']))
	return &d, err
}

func (d *Description) parseSession(s section, shared *Media) error {
	seen := map[byte]bool{}
	for _, l := range s {
		var err error
		switch {
		case seen[l.Type] && strings.IndexByte("vosc", l.Type) >= 0:
			err = l.errorf("a second %c= line", l.Type)
		case l.Type == 'v' && l.Value != "0":
			err = l.errorf("the only version of SDP is 0")
		case l.Type == 'v':
		case l.Type == 'o':
			d.Origin, err = parseOrigin(l)
		case l.Type == 's':
			d.Name = l.Value
		case l.Type == 'c':
			d.Address, err = parseAddress(l)
		case l.Type == 't' && !seen['t']:
			d.Start, d.Stop, err = parseTiming(l)
		case l.Type == 'a':
			err = d.parseAttribute(l, shared)
		default:
			d.Fields = append(d.Fields, l.Field)
		}
		if err != nil {
			return err
		}
		seen[l.Type] = true
	}
	if !seen['v'] {
		return &Error{Reason: "not a session description: it has no v= line"}
	}
	if !seen['o'] {
		return &Error{Reason: "the o= line is missing"}
	}
	return nil
}

func parseOrigin(l line) (Origin, error) {
	lenient := l
	if words := strings.Fields(l.Value); len(words) > 6 { // some cameras write a third number
		lenient.Value = strings.Join(slices.Delete(words, 3, len(words)-3), " ")
	}
	d, err := readLine(lenient)
	if err != nil {
		return Origin{}, l.errorf("want a user name, a session number, a version number, IN, IP4 or IP6, and an address")
	}
	return Origin{d.Origin.Username, d.Origin.SessionID, d.Origin.SessionVersion, d.Origin.UnicastAddress}, nil
}

func parseTiming(l line) (start, stop uint64, err error) {
	d, err := readLine(l)
	if err != nil {
		return 0, 0, l.errorf("want a start time and a stop time, as in t=0 0")
	}
	return d.TimeDescriptions[0].Timing.StartTime, d.TimeDescriptions[0].Timing.StopTime, nil
}

func parseAddress(l line) (string, error) {
	d, err := readLine(l)
	if err != nil || d.ConnectionInformation.Address == nil {
		return "", l.errorf("want IN, then IP4 or IP6, then an address")
	}
	address := d.ConnectionInformation.Address.Address
	if !validAddress(address) {
		return "", l.errorf("not an IP address or a host name")
	}
	return address, nil
}

var (
	hostName = regexp.MustCompile(`^([\w-]+\.)*[\w-]*[A-Za-z][\w-]*\.?$`)
	scope    = regexp.MustCompile(`(/\d+){1,2}$`) // of a multicast address
)

func validAddress(address string) bool {
	host := scope.ReplaceAllString(address, "")
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.Zone() == "" || hostName.MatchString(host)
}

func parseMedia(s section) (Media, error) {
	m, err := parseMediaLine(s[0])
	for _, l := range s[1:] {
		switch {
		case err != nil:
			return m, err
		case l.Type == 'a':
			err = m.parseAttribute(l)
		case l.Type == 'c' && m.Address == "":
			m.Address, err = parseAddress(l)
		case strings.IndexByte("icbk", l.Type) >= 0:
			m.Fields = append(m.Fields, l.Field)
		default:
			err = l.errorf("belongs before the first m= line")
		}
	}
	if err == nil && m.Port != 0 && m.Proto.IsEncapsulated() && m.DCCPPort == 0 {
		err = s[0].errorf("the section has no a=dccp-port, which %s requires", m.Proto)
	}
	return m, err
}

func parseMediaLine(l line) (Media, error) {
	words := strings.Fields(l.Value)
	if len(words) < 4 {
		return Media{}, l.errorf("want a media type, a port, a protocol and at least one format")
	}
	m := Media{Kind: words[0], Proto: Proto(words[2])}
	// pion/sdp refuses the media types and protocols that it has not heard of,
	// DCCP among them, so it gets stand-ins.
	d, err := readLine(line{Field: Field{'m', "audio " + words[1] + " RTP/AVP 0"}})
	if err != nil {
		return m, l.errorf("the port is not a number up to 65535")
	}
	port := d.MediaDescriptions[0].MediaName.Port
	if m.Port = uint16(port.Value); port.Range != nil {
		m.PortCount = max(*port.Range, 0)
	}
	for _, id := range words[3:] {
		if m.Proto.IsDCCP() && m.Proto.IsRTP() {
			if _, err := strconv.ParseUint(id, 10, 7); err != nil {
				return m, l.errorf("payload type %.20q is not a number up to 127", id)
			}
		}
		if len(m.Formats) == maxFormats {
			return m, l.errorf("over %d formats", maxFormats)
		}
		if !slices.ContainsFunc(m.Formats, func(f Format) bool { return f.ID == id }) {
			m.Formats = append(m.Formats, Format{ID: id})
		}
	}
	return m, nil
}

// maxFormats is the number of RTP payload types.
const maxFormats = 128
