// Package udpts sends and receives MPEG-TS in UDP datagrams, as encoders and decoders do.
//
// url.go parses a udp:// URL, and multicast.go joins and reaches its group. receiver.go takes datagrams, in which
// aligner.go finds the transport packets. sender.go sends them.
package udpts

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/codec/tspacket"
	"github.com/dccpmedia/dccpmedia/internal/netio"
)

const scheme = "udp://"

// IsURL reports whether an argument is meant for this package.
func IsURL(argument string) bool { return strings.HasPrefix(strings.ToLower(argument), scheme) }

// settings are what a URL says.
type settings struct {
	address        netip.AddrPort // without an Addr if the URL has no host
	local          netip.Addr     // of the interface to use
	localPort      int
	ttl            int // -1 for the host's default
	sources, block []netip.Addr
	datagramSize   int
	bufferSize     int
}

func parse(argument string) (*settings, error) {
	hostPort, query, _ := strings.Cut(argument[len(scheme):], "?")
	hostPort = strings.TrimSuffix(strings.TrimPrefix(hostPort, "@"), "/") // players write udp://@group:port
	address, err := net.ResolveUDPAddr("udp", hostPort)
	if _, isLookup := errors.AsType[*net.DNSError](err); isLookup {
		return nil, err
	}
	if err != nil || address.Port == 0 {
		return nil, errors.New("it is not udp://HOST:PORT, as in udp://127.0.0.1:5000")
	}
	const usualBuffer = 8 << 20
	s := &settings{
		address:      netio.AddrPort(address),
		ttl:          -1,
		datagramSize: tspacket.PerDatagram * tspacket.Len,
		bufferSize:   usualBuffer,
	}
	values, err := url.ParseQuery(query)
	if err != nil {
		return nil, err
	}
	setters := s.setters()
	for _, name := range slices.Sorted(maps.Keys(values)) {
		set, ok := setters[name]
		if !ok {
			known := strings.Join(slices.Sorted(maps.Keys(setters)), ", ")
			return nil, fmt.Errorf("its parameter %.40q is not one of %s", name, known)
		}
		if err := set(strings.Join(values[name], ",")); err != nil {
			return nil, fmt.Errorf("its parameter %s: %w", name, err)
		}
	}
	return s, nil
}

// setters has the parameters, by ffmpeg's names.
func (s *settings) setters() map[string]func(value string) error {
	ignore := func(string) error { return nil } // they tune ffmpeg's own queue, and a URL may well be copied with them
	return map[string]func(string) error{
		"localaddr": func(value string) (err error) {
			s.local, err = parseAddress(value)
			return err
		},
		"localport":        number(&s.localPort, 1, 1<<16-1),
		"ttl":              number(&s.ttl, 0, 255),
		"sources":          addresses(&s.sources),
		"block":            addresses(&s.block),
		"pkt_size":         number(&s.datagramSize, tspacket.Len, netio.MaxDatagram),
		"buffer_size":      number(&s.bufferSize, 1, 1<<30),
		"fifo_size":        ignore,
		"overrun_nonfatal": ignore,
	}
}

func number(to *int, least, most int) func(string) error {
	return func(value string) error {
		n, err := strconv.Atoi(value)
		if err != nil || n < least || n > most {
			return fmt.Errorf("%.40q is not a number from %d to %d", value, least, most)
		}
		*to = n
		return nil
	}
}

func addresses(to *[]netip.Addr) func(string) error {
	return func(list string) error {
		for value := range strings.SplitSeq(list, ",") {
			address, err := parseAddress(value)
			if err != nil {
				return err
			}
			*to = append(*to, address.WithZone(""))
		}
		return nil
	}
}

func parseAddress(value string) (netip.Addr, error) {
	address, err := netip.ParseAddr(strings.Trim(value, "[]"))
	if err != nil {
		return address, fmt.Errorf("%.60q is not an IP address", value)
	}
	return address.Unmap(), nil
}

// network returns the name by which package net knows the address's family.
func (s *settings) network() string {
	switch host := s.address.Addr(); {
	case host.Is4():
		return "udp4"
	case host.Is6() && !host.IsUnspecified():
		return "udp6"
	default:
		return "udp"
	}
}

// admits reports whether the filters let in datagrams from a host.
func (s *settings) admits(from netip.Addr) bool {
	from = from.Unmap().WithZone("")
	return (s.sources == nil || slices.Contains(s.sources, from)) && !slices.Contains(s.block, from)
}
