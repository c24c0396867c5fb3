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

// Parse reads an SDP body. It is lenient about form: the encoding, line endings,
// blank space, letter case and the order of lines. It is strict about meaning. Its
// errors are of type *Error.
func Parse(body []byte) (*Description, error) {
	d, _, err := parse(body)
	return d, err
}

func parse(body []byte) (*Description, []block, error) {
	if len(body) > MaxSize {
		return nil, nil, &Error{Reason: fmt.Sprintf("the body is over the limit of %d KiB", MaxSize>>10)}
	}
	blocks, err := split(decode(body))
	if err != nil {
		return nil, nil, err
	}
	d := &Description{}
	var shared Media
	if err := d.parseSession(blocks[0], &shared); err != nil {
		return nil, nil, err
	}
	// Each section gets a copy of the defaults, and Marshal writes them all out.
	size := 0
	for _, a := range shared.allAttributes() {
		size += len(a.Value) * (len(blocks) - 1)
	}
	if size > MaxSize {
		const reason = "with its session-level attributes in each section, the body is over the limit of %d KiB"
		return nil, nil, &Error{Reason: fmt.Sprintf(reason, MaxSize>>10)}
	}
	for _, b := range blocks[1:] {
		m, err := parseMedia(b)
		if err != nil {
			return nil, nil, err
		}
		m.inherit(&shared)
		if reason := d.whyInvalid(&m); reason != "" {
			return nil, nil, b[0].errorf("%s", reason)
		}
		d.Media = append(d.Media, m)
	}
	return d, blocks, nil
}

// whyInvalid says why m cannot be added to the sections that d has so far. It returns "" if it can.
func (d *Description) whyInvalid(m *Media) string {
	// In a bundle, only the first (tagged) section needs the transport attributes (RFC 9143 §7.1.3).
	isUntagged := slices.ContainsFunc(d.Bundles, func(mids []string) bool { return slices.Index(mids, m.MID) > 0 })
	switch {
	case m.MID != "" && slices.ContainsFunc(d.Media, func(other Media) bool { return other.MID == m.MID }):
		return fmt.Sprintf("an earlier section has the same a=mid, %.40q", m.MID)
	case m.Port == 0 || !m.Proto.IsDCCP():
		return ""
	case d.Host(m) == "":
		return "no c= line gives the section's address"
	case m.Proto.IsEncapsulated() && m.DCCPPort == 0 && !isUntagged:
		return fmt.Sprintf("the section has no a=dccp-port, which %s requires", m.Proto)
	default:
		return ""
	}
}

// readLine has pion/sdp read one line, inside a body that is otherwise known to be good. Given the real
// body, that library would not say which line is wrong, and would refuse lines that are out of order.
func readLine(l line) (*sdp.SessionDescription, error) {
	lines := map[byte]string{'o': "- 0 0 IN IP4 -", 'c': "IN IP4 -", 't': "0 0", 'm': "audio 9 RTP/AVP 0"}
	lines[l.Type] = l.Value
	const body = "v=0\r\no=%s\r\ns=-\r\nc=%s\r\nt=%s\r\nm=%s\r\n"
	var d sdp.SessionDescription
	err := d.UnmarshalString(fmt.Sprintf(body, lines['o'], lines['c'], lines['t'], lines['m']))
	return &d, err
}

func (d *Description) parseSession(b block, shared *Media) error {
	seen := map[byte]bool{}
	for _, l := range b {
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
			d.Start, d.Stop, _ = parseTiming(l) // nothing depends on it, and some cameras write t=now-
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
	if len(b) == 0 {
		return &Error{Reason: "not a session description: it is empty, or has no v= line"}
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
	words := strings.Fields(l.Value)
	if len(words) > 6 { // some cameras write a third number
		words = slices.Delete(words, 3, len(words)-3)
	}
	d, err := readLine(withNetwork(l, words))
	if err != nil {
		const want = "want a user name, a session number, a version number, IN, IP4 or IP6, and an address"
		return Origin{}, l.errorf(want)
	}
	return Origin{d.Origin.Username, d.Origin.SessionID, d.Origin.SessionVersion, d.Origin.UnicastAddress}, nil
}

// withNetwork returns l with these words, of which the last three are a network
// type, an address type and an address.
func withNetwork(l line, words []string) line {
	for i := max(len(words)-3, 0); i < len(words)-1; i++ {
		words[i] = strings.ToUpper(words[i])
	}
	l.Value = strings.Join(words, " ")
	return l
}

func parseTiming(l line) (start, stop uint64, ok bool) {
	d, err := readLine(line{Field: Field{'t', strings.Join(strings.Fields(l.Value), " ")}})
	if err != nil {
		return 0, 0, false
	}
	return d.TimeDescriptions[0].Timing.StartTime, d.TimeDescriptions[0].Timing.StopTime, true
}

func parseAddress(l line) (string, error) {
	d, err := readLine(withNetwork(l, strings.Fields(l.Value)))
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

func parseMedia(b block) (Media, error) {
	m, err := parseMediaLine(b[0])
	for _, l := range b[1:] {
		switch {
		case err != nil:
			return m, err
		case l.Type == 'a':
			err = m.parseAttribute(l)
		case l.Type == 'c' && m.Address == "":
			m.Address, err = parseAddress(l)
		default:
			m.Fields = append(m.Fields, l.Field)
		}
	}
	return m, err
}

// canonical gives the words that SDP defines their registered letter case.
func canonical(kind, proto string) (string, Proto) {
	registered := []string{"audio", "video", "text", "application", "message", "image"}
	if lower := strings.ToLower(kind); slices.Contains(registered, lower) {
		kind = lower
	}
	if upper := Proto(strings.ToUpper(proto)); upper.has("RTP", "DCCP", "TLS", "DTLS") {
		return kind, upper
	}
	return kind, Proto(proto)
}

func parseMediaLine(l line) (Media, error) {
	words := strings.Fields(l.Value)
	if len(words) < 4 {
		return Media{}, l.errorf("want a media type, a port, a protocol and at least one format")
	}
	var m Media
	m.Kind, m.Proto = canonical(words[0], words[2])
	// pion/sdp refuses the media types and protocols that it has not heard of,
	// DCCP among them, so it gets stand-ins.
	d, err := readLine(line{Field: Field{'m', "audio " + words[1] + " RTP/AVP 0"}})
	if err != nil {
		return m, l.errorf("the port is not a number up to 65535")
	}
	port := d.MediaDescriptions[0].MediaName.Port
	m.Port = uint16(port.Value)
	if port.Range != nil {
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
