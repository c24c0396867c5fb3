package netio

import (
	"net/netip"
	"testing"
)

func TestUnicast(t *testing.T) {
	for addr, want := range map[string]bool{
		"127.0.0.1": true, "127.0.0.255": true, "203.0.113.9": true, "2001:db8::1": true,
		"127.255.255.255": false, // the broadcast address of a network that every host is on
		"255.255.255.255": false, "224.0.0.1": false, "ff02::1": false, "0.0.0.0": false, "::": false,
	} {
		if got := Unicast(netip.MustParseAddr(addr)); got != want {
			t.Errorf("Unicast(%s) = %v", addr, got)
		}
	}
}
