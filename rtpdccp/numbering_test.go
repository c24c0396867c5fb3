package rtpdccp_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

var securityModes = []string{"none", "sdes", "dtls-srtp", "dtls"}

// secure returns the two ends of a connection in a security mode.
func secure(t *testing.T, p *simconn.Pair, mode string) (client, server rtpdccp.Conn) {
	switch mode {
	case "none":
		return p.Client, p.Server
	case "sdes":
		a, b := Must(dtlswrap.NewSRTPKey("AEAD_AES_128_GCM")), Must(dtlswrap.NewSRTPKey("AEAD_AES_128_GCM"))
		return Must(dtlswrap.SDES(p.Client, a, b)), Must(dtlswrap.SDES(p.Server, b, a))
	}
	certificate := Must(dtlswrap.NewCertificate())
	cfg := &dtlswrap.Config{
		Certificate:      certificate,
		PeerFingerprints: []dtlswrap.Fingerprint{dtlswrap.FingerprintOf(certificate)},
		Records:          mode == "dtls",
	}
	var handshake sync.WaitGroup
	handshake.Go(func() { server = Must(dtlswrap.Server(t.Context(), p.Server, cfg)) })
	client = Must(dtlswrap.Client(t.Context(), p.Client, cfg))
	handshake.Wait()
	return client, server
}

// counted returns packet n of a stream of one packet a frame. Its payload is 16 zeros and then n.
func counted(n int) *rtp.Packet {
	return &rtp.Packet{
		Header:  rtp.Header{Marker: true, SequenceNumber: uint16(n), Timestamp: uint32(n)},
		Payload: binary.BigEndian.AppendUint32(make([]byte, 16), uint32(n)),
	}
}

func countOf(p *rtp.Packet) int { return int(binary.BigEndian.Uint32(p.Payload[16:])) }

// readCounts reads a stream of counted packets in the background. The function waits for its end.
func readCounts(t *testing.T, st *rtpdccp.Stream) func() map[int]bool {
	came := map[int]bool{}
	var reader sync.WaitGroup
	reader.Go(func() {
		misnumbered := 0
		for p, _, err := st.ReadRTP(); err == nil; p, _, err = st.ReadRTP() {
			came[countOf(p)] = true
			if p.SequenceNumber != uint16(countOf(p)) {
				misnumbered++
			}
		}
		if misnumbered > 0 {
			t.Errorf("%d packets came with another number than they were written with", misnumbered)
		}
	})
	return func() map[int]bool {
		reader.Wait()
		return came
	}
}

func expectCounts(t *testing.T, came map[int]bool, from, to int) {
	t.Helper()
	for n := from; n < to; n++ {
		if !came[n] {
			t.Fatalf("packet %d is missing, of %d to %d", n, from, to)
		}
	}
}

// firstFed puts the outage in the upper half of the sequence space. Until then pion's SRTP takes any jump
// for a step forward.
const firstFed = 25_000

// feedThroughOutage writes counted packets at 5,000 a second, and cuts the link for a while. It returns
// the count after the last. It shows each packet that the sender puts on the link to see.
func feedThroughOutage(t *testing.T, p *simconn.Pair, st *rtpdccp.Stream, outage time.Duration, see func([]byte)) int {
	const burst, interval, before, after = 50, 10 * ms, 3 * time.Second, 5 * time.Second
	began := time.Now()
	p.SetLink(p.A, p.B, simnet.Link{Delay: 5 * ms, Filter: func(d netio.Datagram) bool {
		if payloadType(d) == int(h264.PayloadType) {
			see(carried(d))
		}
		return time.Since(began) < before || time.Since(began) > before+outage
	}})
	n := firstFed
	for time.Since(began) < before+outage+after || st.Stats().PacketsQueued > burst {
		for range burst {
			Check(t, st.WriteRTP(counted(n)))
			n++
		}
		time.Sleep(interval)
	}
	return n
}

func TestPacketsGoOnAfterAnOutage(t *testing.T) {
	Long(t)
	for i, mode := range securityModes {
		outage := []time.Duration{8500 * ms, 8500 * ms, 8500 * ms, 13 * time.Second}[i]
		t.Run(mode, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := simconn.Connect(t, simnet.Link{Delay: 5 * ms}, &transport.Config{Timeout: time.Minute})
				client, server := secure(t, p, mode)
				sender, receiver := session(t, sending("", client)), session(t, receiving("", server))
				result := readCounts(t, receiver.Streams()[0])

				// The payload begins with zeros, so under SRTP it shows the keystream.
				keystreams, repeats := map[string]bool{}, 0
				end := feedThroughOutage(t, p, sender.Streams()[0], outage, func(packet []byte) {
					if keystreams[string(packet[12:28])] && mode != "none" {
						repeats++
					}
					keystreams[string(packet[12:28])] = true
				})
				Check(t, sender.Close())
				if repeats > 0 {
					t.Errorf("%d packets repeat a keystream", repeats)
				}
				came := result()
				expectCounts(t, came, end-2000, end)
				if lost := receiver.Streams()[0].Stats().PacketsLost; lost < 1<<15 ||
					int(lost) != end-firstFed-len(came) {
					t.Errorf("%d of %d packets came, and %d count as lost", len(came), end-firstFed, lost)
				}
			})
		})
	}
}

// pion's SRTP stands for every receiver that has only the rule of RFC 3711 §3.3.1 to find the rollover count.
func TestAPlainSRTPReceiverFollowsAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, simnet.Link{Delay: 5 * ms}, &transport.Config{Timeout: time.Minute})
		ours, theirs := Must(dtlswrap.NewSRTPKey("AEAD_AES_128_GCM")), Must(dtlswrap.NewSRTPKey("AEAD_AES_128_GCM"))
		sender := session(t, sending("", Must(dtlswrap.SDES(p.Client, ours, theirs))))
		plain := Must(srtp.CreateContext(ours.Value[:16], ours.Value[16:], srtp.ProtectionProfileAeadAes128Gcm,
			srtp.SRTPReplayProtection(64)))
		came := map[int]bool{}
		var reader sync.WaitGroup
		reader.Go(func() {
			buf := make([]byte, 1500)
			for n, err := p.Server.Read(buf); err == nil; n, err = p.Server.Read(buf) {
				var packet rtp.Packet
				if n == 0 || buf[1]&0x7f != h264.PayloadType {
					continue
				}
				if opened, err := plain.DecryptRTP(nil, buf[:n], nil); err == nil && packet.Unmarshal(opened) == nil {
					came[countOf(&packet)] = true
				}
			}
		})
		end := feedThroughOutage(t, p, sender.Streams()[0], 8500*ms, func([]byte) {})
		Check(t, sender.Close())
		reader.Wait()
		expectCounts(t, came, end-2000, end)
	})
}

func TestTheCallersNumbersMayJump(t *testing.T) {
	// The first ten packets end at 109, so a gap of 65,530 leads to a number that has been used.
	for _, gap := range []int{5000, 20_000, 32_767, 32_768, 40_000, 64_000, 65_530, 100_000} {
		for _, hold := range []bool{true, false} {
			t.Run(fmt.Sprintf("by %d, with a hold: %v", gap, hold), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					p := simconn.Connect(t, wan, nil)
					client, server := secure(t, p, "sdes")
					sender, receiver := session(t, sending("", client)), session(t, receiving("", server))
					out, result := sender.Streams()[0], readCounts(t, receiver.Streams()[0])
					for n := 100; n < 110; n++ {
						Check(t, out.WriteRTP(counted(n)))
					}
					time.Sleep(time.Second)
					if hold {
						Check(t, sender.Update(rtpdccp.Media{Kind: "video", Conn: client}))
						time.Sleep(time.Minute)
						Check(t, sender.Update(sending("", client)))
					}
					first := 110 + gap
					if !hold && gap == 65_530 { // one packet alone cannot be told from a repeat
						if out.WriteRTP(counted(first)) == nil {
							t.Error("a used number was accepted")
						}
						first++
					}
					for n := first; n < first+100; n++ {
						Check(t, out.WriteRTP(counted(n)))
						time.Sleep(20 * ms)
					}
					Check(t, sender.Close())
					expectCounts(t, result(), first, first+100)
				})
			})
		}
	}
}

func TestRepairsAndReportsFollowAShortenedGap(t *testing.T) {
	for _, ccid := range bothWays {
		synctest.Test(t, func(t *testing.T) {
			const first = 40_000
			c := newVideoCall(t, wan, ccid, nil)
			c.lose([]int{20}, nil)
			result := readCounts(t, c.in)
			Check(t, c.out.WriteRTP(counted(0)))
			for n := first; n < first+50; n++ {
				Check(t, c.out.WriteRTP(counted(n)))
				time.Sleep(20 * ms)
			}
			time.Sleep(10 * time.Second)
			Check(t, c.sender.Close())
			expectCounts(t, result(), first, first+50)

			report := allReports(t, c.out)
			for i, outcome := range report.Outcomes {
				n, want := int(report.First)+i, transport.Received
				if n < first {
					want = transport.Expired
				} else if n == first+19 {
					want = transport.Lost
				}
				if outcome != want {
					t.Fatalf("CCID %v: packet %d is %v, want %v", ccid, n, outcome, want)
				}
			}
			if end := int(report.First) + len(report.Outcomes); end != first+50 {
				t.Errorf("CCID %v: the reports end at %d", ccid, end)
			}
		})
	}
}

func TestAnOldPacketIsRefusedAndChangesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCall(t, wan)
		Check(t, c.out[0].WriteRTP(counted(5000)))
		if c.out[0].WriteRTP(counted(3000)) == nil {
			t.Error("a packet from 2,000 behind was accepted")
		}
		Check(t, errors.Join(c.out[0].WriteRTP(counted(5001)), c.sender.Close()))
		for _, want := range []int{5000, 5001} {
			if p, _, err := c.in[0].ReadRTP(); err != nil || !bytes.Equal(p.Payload, counted(want).Payload) {
				t.Errorf("read %v, %v; want packet %d", p, err, want)
			}
		}
	})
}
