package transport_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	"github.com/dccpmedia/dccpmedia/transport"
)

func TestParseDSCP(t *testing.T) {
	// The values are whole TOS bytes, as in netinet/ip.h.
	for text, tos := range map[string]uint8{
		"EF": 0xb8, "ef": 0xb8, "46": 0xb8, "0x2E": 0xb8, "046": 0xb8, "0": 0, "63": 0xfc,
		"AF11": 0x28, "AF12": 0x30, "AF13": 0x38, "AF21": 0x48, "AF22": 0x50, "AF23": 0x58,
		"AF31": 0x68, "AF32": 0x70, "AF33": 0x78, "AF41": 0x88, "AF42": 0x90, "AF43": 0x98,
		"CS0": 0, "CS1": 0x20, "CS2": 0x40, "CS3": 0x60, "CS4": 0x80, "CS5": 0xa0, "CS6": 0xc0, "CS7": 0xe0,
	} {
		dscp, err := transport.ParseDSCP(text)
		if again, _ := transport.ParseDSCP(dscp.String()); err != nil || uint8(dscp)<<2 != tos || again != dscp {
			t.Errorf("%s: %d (%v), %v", text, dscp, dscp, err)
		}
	}
	for _, text := range []string{"", "64", "0xb8", "-1", "300", "AF44", "CS8", "0x"} {
		if dscp, err := transport.ParseDSCP(text); err == nil {
			t.Errorf("%q is read as %v", text, dscp)
		}
	}
}

func TestADSCPThatCannotBeSetIsAnError(t *testing.T) {
	_, a, _ := simnet.Pair(1, wan)
	if _, err := transport.NewEndpoint(a, &transport.Config{DSCP: 64}); err == nil ||
		!strings.Contains(err.Error(), "over 63") {
		t.Errorf("out of range: %v", err)
	}
	if _, err := transport.NewEndpoint(plainSocket{a}, &transport.Config{DSCP: 46}); !errors.Is(err,
		errors.ErrUnsupported) {
		t.Errorf("on a PacketConn that is no socket: %v", err)
	}
}
