package transport_test

import (
	"encoding/binary"
	"net"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// trafficClasses runs a connection from e through a relay on host, and counts the
// values of the TOS or Traffic Class byte that the kernel sees on e's packets.
func trafficClasses(t *testing.T, e *transport.Endpoint, host string) map[byte]int {
	l := Must(transport.Listen(host+":0", nil))
	defer l.Close()
	relay := Must(net.ListenPacket("udp", host+":0")).(*net.UDPConn)
	Check(t, Must(relay.SyscallConn()).Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_RECVTOS, 1)
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_RECVTCLASS, 1)
	}))
	result := make(chan map[byte]int)
	go func() {
		seen := map[byte]int{}
		buf, oob := make([]byte, 2000), make([]byte, 100)
		var client net.Addr
		for {
			n, oobLen, _, from, err := relay.ReadMsgUDP(buf, oob)
			if err != nil {
				result <- seen
				return
			}
			if from.String() == l.Addr().String() {
				_, _ = relay.WriteTo(buf[:n], client)
				continue
			}
			client = from
			class := Must(unix.ParseSocketControlMessage(oob[:oobLen]))[0].Data
			if len(class) == 4 {
				class = []byte{byte(binary.NativeEndian.Uint32(class))}
			}
			seen[class[0]]++
			_, _ = relay.WriteTo(buf[:n], l.Addr())
		}
	}()
	c := Must(e.Dial(t.Context(), relay.LocalAddr().String(), &transport.Config{Timeout: 5 * time.Second}))
	for range 20 {
		Must(c.Write(make([]byte, 1000)))
	}
	Check(t, c.Close())
	relay.Close()
	return <-result
}

func expectClass(t *testing.T, e *transport.Endpoint, host string, class byte) {
	t.Helper()
	const ect0 = 2
	if seen := trafficClasses(t, e, host); len(seen) != 2 || seen[class|ect0] != 20 || seen[class] == 0 {
		t.Errorf("to %s, want %#x on all and ECT(0) on 20 datagrams; saw %#v", host, class, seen)
	}
}

func TestTheSocketsOwnDSCPIsKept(t *testing.T) {
	Isolated(t, func() {
		udp := Must(net.ListenUDP("udp", nil))
		Check(t, ipv4.NewConn(udp).SetTOS(0xb8))
		Check(t, ipv6.NewConn(udp).SetTrafficClass(0x88|1)) // the ECN bits are the transport's to set
		e := simconn.Endpoint(t, udp, nil)
		expectClass(t, e, "127.0.0.1", 0xb8)
		expectClass(t, e, "[::1]", 0x88)
	})
}

func TestConfigDSCPReplacesTheSockets(t *testing.T) {
	Isolated(t, func() {
		cfg := &transport.Config{DSCP: 34}
		udp := Must(net.ListenUDP("udp", nil))
		Check(t, ipv4.NewConn(udp).SetTOS(0xb8))
		e := simconn.Endpoint(t, udp, cfg)

		// A wrapped socket gets the portable calls, which send without ECN.
		type wrapped struct{ *net.UDPConn }
		portable := simconn.Endpoint(t, wrapped{Must(net.ListenUDP("udp", nil))}, cfg)
		for _, host := range []string{"127.0.0.1", "[::1]"} {
			expectClass(t, e, host, 0x88)
			if seen := trafficClasses(t, portable, host); len(seen) != 1 || seen[0x88] < 20 {
				t.Errorf("portable calls to %s: saw %#v", host, seen)
			}
		}
	})
}
