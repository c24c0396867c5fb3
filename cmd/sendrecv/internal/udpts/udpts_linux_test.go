package udpts

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func TestDropsAreCounted(t *testing.T) {
	const sent = 100
	r, url := listenOnFreePort(t, "?buffer_size=8000")
	send(t, url, bytes.Repeat(packets(7), sent))
	got := len(Must(io.ReadAll(r))) / 1316
	if drops := int(r.Drops()); drops == 0 || got+drops != sent {
		t.Errorf("of %d datagrams, %d arrived and %d were counted as dropped", sent, got, drops)
	}
}

func TestGroupsAndSourceFilters(t *testing.T) {
	Isolated(t, func() {
		_, err := Listen("udp://239.1.1.1:5000", 0, nil) // there is no route yet
		if err == nil || !strings.Contains(err.Error(), "cannot be joined") {
			t.Errorf("a group without an interface gives %v", err)
		}
		Shell(t, "ip link add v0 type veth peer name v1", "ip link set v0 up", "ip link set v1 up",
			"ip addr add 10.9.0.1/24 dev v0", "ip addr add 10.9.0.2/24 dev v0",
			"ip addr add fd09::1/64 dev v0 nodad", "ip addr add fd09::2/64 dev v0 nodad")
		for _, c := range []struct{ group, otherGroup, first, second string }{
			{"239.1.1.1", "239.1.1.2", "10.9.0.1", "10.9.0.2"},
			{"[ff15::1]", "[ff15::2]", "fd09::1", "fd09::2"},
		} {
			url := func(group, local string) string { return fmt.Sprintf("udp://%s:5000?localaddr=%s", group, local) }
			all, _ := listen(t, url("@"+c.group, c.first))
			only, _ := listen(t, url(c.group, c.first)+"&sources="+c.second)
			blocking, _ := listen(t, url(c.group, c.first)+"&block="+c.second)
			other, _ := listen(t, url(c.otherGroup, c.first))
			send(t, url(c.group, c.first), packets(1))
			send(t, url(c.group, c.second), packets(2))
			send(t, url(c.otherGroup, c.first), packets(4))
			for r, want := range map[*Receiver]int{all: 3, only: 2, blocking: 1, other: 4} {
				if got := len(Must(io.ReadAll(r))) / 188; got != want {
					t.Errorf("%+v got %d packets, want %d", r.settings, got, want)
				}
			}
		}
	})
}
