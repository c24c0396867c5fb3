package udpts

import (
	"bytes"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec/tspacket"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// packets returns n packets that differ, and have no stray sync bytes.
func packets(n int) (b []byte) {
	for i := range n {
		b = append(append(b, 0x47), bytes.Repeat([]byte{0x50 + byte(i)}, 187)...)
	}
	return b
}

func TestPacketsAreFoundInAnyDatagrams(t *testing.T) {
	all := packets(42)
	span := func(from, to int) []byte { return all[from*188 : to*188] }
	whole, uneven := slices.Collect(slices.Chunk(all, 1316)), slices.Collect(slices.Chunk(all, 1472))
	var inRTP [][]byte
	for _, d := range whole {
		inRTP = append(inRTP, slices.Concat([]byte{0x80, 33, 11: 0}, d))
	}
	damaged := slices.Clone(whole)
	damaged[1] = slices.Concat(span(7, 9), make([]byte, 188), span(10, 14))
	for name, c := range map[string]struct {
		datagrams [][]byte
		want      []byte
	}{
		"whole packets":        {whole, all},
		"RTP":                  {inRTP, all},
		"ffmpeg's cuts":        {uneven, all},
		"joined in the middle": {uneven[1:], span(8, 42)},
		"one cut is lost":      {slices.Delete(slices.Clone(uneven), 1, 2), slices.Concat(span(0, 7), span(16, 42))},
		"a damaged packet":     {damaged, slices.Concat(span(0, 9), span(10, 42))},
		"a stranger":           {slices.Insert(slices.Clone(whole), 2, []byte("GET / HTTP/1.1")), all},
	} {
		var a aligner
		var got []byte
		for _, d := range c.datagrams {
			found, _ := a.packets(d)
			got = append(got, found...)
		}
		if !bytes.Equal(got, c.want) {
			t.Errorf("%s: %d packets of %d, or other ones", name, len(got)/188, len(c.want)/188)
		}
	}
}

func FuzzAligner(f *testing.F) {
	f.Add(packets(3)[:500], packets(3)[500:])
	f.Fuzz(func(t *testing.T, first, second []byte) {
		var a aligner
		for _, d := range [][]byte{first, second} {
			found, _ := a.packets(d)
			if len(found) > 0 && !tspacket.AreWhole(found) || len(a.partial) >= 188 {
				t.Fatalf("%d bytes came out, and %d are kept", len(found), len(a.partial))
			}
			for p := range slices.Chunk(found, 188) { // as shedding would
				packet := tspacket.Packet(p)
				_ = packet.StartsVideo() || packet.IsRandomAccess()
				if _, ok := packet.PCR(); ok {
					packet.KeepOnlyPCR(0)
				}
			}
		}
	})
}

func listen(t *testing.T, url string) (_ *Receiver, boundURL string) {
	r := Must(Listen(url, 200*time.Millisecond, func(text string) { t.Log(text) }))
	t.Cleanup(func() { _ = r.Close() })
	return r, "udp://" + r.settings.address.String()
}

func listenOnFreePort(t *testing.T, parameters string) (_ *Receiver, url string) {
	probe := Must(net.ListenPacket("udp4", "127.0.0.1:0"))
	Check(t, probe.Close())
	return listen(t, "udp://"+probe.LocalAddr().String()+parameters)
}

func send(t *testing.T, url string, b []byte) {
	s := Must(NewSender(url))
	defer s.Close()
	_, err := s.Write(b)
	Check(t, err)
}

func TestADatagramHasAtMostSevenPackets(t *testing.T) {
	r, url := listenOnFreePort(t, "")
	send(t, url+"?pkt_size=9000&ttl=3", packets(10))
	send(t, url+"?pkt_size=400", packets(3))
	for _, want := range []int{7, 3, 2, 1} {
		if got := len(Must(r.Next())) / 188; got != want {
			t.Errorf("a datagram has %d packets, want %d", got, want)
		}
	}
	if _, err := r.Next(); !errors.Is(err, io.EOF) {
		t.Errorf("silence gives %v", err)
	}
}

func TestMistakesAreNamed(t *testing.T) {
	r, taken := listenOnFreePort(t, "")
	for url, want := range map[string]string{
		taken:                           "port is in use",
		"udp://127.0.0.1":               "not udp://HOST:PORT",
		"udp://127.0.0.1:1?ttl=300":     "from 0 to 255",
		"udp://127.0.0.1:1?sources=x":   "not an IP address",
		"udp://127.0.0.1:1?latency=120": `"latency" is not one of`,
	} {
		if _, err := Listen(url, 0, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v", url, err)
		}
	}
	send(t, taken, []byte("not a transport stream"))
	if _, err := r.Next(); !errors.Is(err, errNotTS) {
		t.Errorf("text gives %v", err)
	}
}

func TestGatherJoinsOnlyAFastStream(t *testing.T) {
	const datagrams = 60 // more than one call may take
	r, url := listenOnFreePort(t, "")
	want := bytes.Repeat(packets(7), datagrams)
	send(t, url, want)
	var got []byte
	var sizes []int
	for {
		gathered, _, err := r.Gather()
		if errors.Is(err, io.EOF) {
			break
		}
		Check(t, err)
		got = append(got, gathered...)
		sizes = append(sizes, len(gathered)/1316)
	}
	if !bytes.Equal(got, want) {
		t.Fatalf("%d bytes of %d came out, or other ones", len(got), len(want))
	}
	if largest := slices.Max(sizes); sizes[0] != 1 || largest == 1 || largest > 50 {
		t.Errorf("the calls took %v datagrams; want the first alone, and then up to 64 KiB together", sizes)
	}
}
