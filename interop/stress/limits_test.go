package stress

import (
	"bytes"
	"errors"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// expectRefusal checks that try fails with words that name the limit, within a span of
// virtual time, and without allocating a MiB.
func expectRefusal(t *testing.T, words string, within time.Duration, try func() error) {
	t.Helper()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	began, err := time.Now(), try()
	runtime.ReadMemStats(&after)
	took, spent := time.Since(began), after.TotalAlloc-before.TotalAlloc
	t.Logf("after %v and %d bytes: %v", took, spent, err)
	if err == nil || !strings.Contains(err.Error(), words) || took > within || spent > mib {
		t.Errorf("want a refusal with %q within %v", words, within)
	}
}

func dialer(t *testing.T, from *transport.Endpoint, to *transport.Listener) func() error {
	return func() error {
		_, err := from.Dial(t.Context(), to.Addr().String(), nil)
		return err
	}
}

func TestTheLimitOnConnections(t *testing.T) {
	Long(t)
	synctest.Test(t, func(t *testing.T) {
		const limit = 20_000
		n, a, b := simnet.Pair(1, simnet.Link{})
		l, caller := Must(simconn.Endpoint(t, b, nil).Listen(nil)), simconn.Endpoint(t, a, nil)
		var last *transport.Conn
		for range limit {
			Check(t, dialer(t, caller, l)())
			last = Must(l.Accept(t.Context()))
		}
		held := heapMiB()
		if t.Logf("both ends hold %.0f MiB", held); held > 2*limit*16/1024 {
			t.Error("that is over 16 KiB for each end of a connection")
		}
		expectRefusal(t, "limit of 20000", 0, dialer(t, caller, l))

		other := n.Listen("192.0.2.3:1")
		n.SetLink(other, b, wan)
		n.SetLink(b, other, wan)
		another := dialer(t, simconn.Endpoint(t, other, nil), l)
		expectRefusal(t, "limit of connections", 2*wan.Delay, another)
		last.Abort()
		time.Sleep(ms)
		Check(t, another())
	})
}

func TestTheLimitOnConnectionsThatWaitForAccept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, a, b := simnet.Pair(1, simnet.Link{})
		l := Must(simconn.Endpoint(t, b, nil).Listen(nil))
		dial := dialer(t, simconn.Endpoint(t, a, nil), l)
		for range 1024 {
			Check(t, dial())
		}
		synctest.Wait()
		expectRefusal(t, "too busy", 0, dial)
		Must(l.Accept(t.Context()))
		Check(t, dial())
	})
}

func TestTheLimitOnAFrame(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, fast, nil)
		cfg := &rtpdccp.Config{Lossless: true}
		out, in := startVideo(t, s.Client, cfg), startVideo(t, s.Server, cfg)
		f := keyframe(16*mib + 1)
		expectRefusal(t, "limit of 16 MiB", 0, func() error { return out.WriteFrame(f) })
		f.Data = f.Data[:16*mib]
		Check(t, out.WriteFrame(f))
		Check(t, in.SetReadDeadline(time.Now().Add(time.Minute)))
		if got := Must(in.ReadFrame()); !bytes.Equal(got.Data, f.Data) {
			t.Errorf("the largest frame arrives as %d bytes", len(got.Data))
		}
	})
}

func TestTheLimitsOnSDP(t *testing.T) {
	Long(t)
	synctest.Test(t, func(t *testing.T) {
		_, a, _ := simnet.Pair(1, wan)
		cfg := &negotiator.Config{Endpoint: simconn.Endpoint(t, a, nil)}
		track := negotiator.Track{Kind: "video", Codecs: []rtpdccp.Codec{h264}}
		offer := Must(negotiator.Offer(cfg, track))
		answer := func(more string) func() error {
			body := append(bytes.Clone(offer.SDP()), more...)
			return func() error {
				c, err := negotiator.Answer(cfg, body, track)
				if err == nil {
					err = c.Close()
				}
				return err
			}
		}
		padTo := func(size int) string { return "a=x:" + strings.Repeat("x", size-len(offer.SDP())-6) + "\r\n" }
		const section = "m=audio 0 RTP/AVP 0\r\n"
		Check(t, errors.Join(answer(padTo(256<<10))(), answer(strings.Repeat(section, 255))()))
		expectRefusal(t, "limit of 256 KiB", 0, answer(padTo(256<<10+1)))
		expectRefusal(t, "limit of 256 KiB", 0, answer(padTo(32*mib)))
		expectRefusal(t, "limit of 256 media sections", 0, answer(strings.Repeat(section, 256)))
		expectRefusal(t, "limit of 256 media sections", 0, answer(strings.Repeat(section, 10_000)))
		Check(t, offer.Close())
	})
}

func TestTheLimitOnAddresses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, wan, &transport.Config{Multipath: &transport.Multipath{}})
		addrs := []netip.Addr{netio.AddrPort(s.A.LocalAddr()).Addr()}
		for n := range byte(8) {
			addrs = append(addrs, netip.AddrFrom4([4]byte{198, 51, 100, 1 + n}))
		}
		s.A.SetAddresses(addrs...)
		for _, addr := range addrs[1:8] {
			Check(t, s.Client.Paths().Add(t.Context(), addr))
		}
		expectRefusal(t, "8 addresses", 0, func() error { return s.Client.Paths().Add(t.Context(), addrs[8]) })
	})
}
