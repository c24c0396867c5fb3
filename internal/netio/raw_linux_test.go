package netio

import "testing"

func TestTheKernelsOwnDCCPIsNoticed(t *testing.T) {
	const (
		head = "protocol  size sockets  memory press maxhdr  slab module     cl co di ac io in de sh ss gs se re\n"
		tcp  = "TCP       2240      0       0   no     320   yes  kernel      y  y  y  y  y  y  y  y  y  y  y  y\n"
	)
	for protocols, want := range map[string]bool{
		head + tcp: false,
		"":         false,
		head + "DCCP      1664      0      -1   NI    1196   yes  dccp_ipv4   y  y  y  y  y  y  y  y\n" + tcp: true,
		head + "DCCPv6    1824      0      -1   NI    1196   yes  dccp_ipv6   y  y  y  y  y  y  y  y\n" + tcp: true,
	} {
		if listsDCCP(protocols) != want {
			t.Errorf("want %v for\n%s", want, protocols)
		}
	}
}
