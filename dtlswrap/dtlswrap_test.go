package dtlswrap_test

import (
	"bytes"
	"context"
	"crypto/sha1"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var wan = simnet.Link{Delay: 25 * time.Millisecond}

// end is one side of a handshake.
type end struct {
	cfg  dtlswrap.Config
	conn *dtlswrap.Conn
	err  error
}

// inBothModes runs a test with SRTP and with records, each on virtual time.
func inBothModes(t *testing.T, test func(t *testing.T, client, server *end)) {
	for _, records := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			t.Logf("records: %v", records)
			client, server := ends()
			client.cfg.Records, server.cfg.Records = records, records
			test(t, client, server)
		})
	}
}

func ends() (client, server *end) {
	client, server = &end{}, &end{}
	client.cfg.Certificate, server.cfg.Certificate = Must(dtlswrap.NewCertificate()), Must(dtlswrap.NewCertificate())
	client.cfg.PeerFingerprints = []dtlswrap.Fingerprint{dtlswrap.FingerprintOf(server.cfg.Certificate)}
	server.cfg.PeerFingerprints = []dtlswrap.Fingerprint{dtlswrap.FingerprintOf(client.cfg.Certificate)}
	return client, server
}

func shake(ctx context.Context, p *simconn.Pair, client, server *end) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		server.conn, server.err = dtlswrap.Server(ctx, p.Server, &server.cfg)
	}()
	client.conn, client.err = dtlswrap.Client(ctx, p.Client, &client.cfg)
	<-done
}

func rtpPacket(seq byte) []byte {
	return append([]byte{0x80, 96, 0, seq, 0, 0, 0, 0, 0, 0, 0, 1}, "a secret picture"...)
}

func read(t *testing.T, c *dtlswrap.Conn, want []byte) {
	t.Helper()
	buf := make([]byte, 1500)
	if n, err := c.Read(buf); err != nil || !bytes.Equal(buf[:n], want) {
		t.Fatalf("read %q, %v; want %q", buf[:n], err, want)
	}
}

func TestMediaIsHiddenAndForgeriesAreDropped(t *testing.T) {
	inBothModes(t, func(t *testing.T, client, server *end) {
		p := simconn.Connect(t, wan, nil)
		shake(t.Context(), p, client, server)
		Check(t, errors.Join(client.err, server.err))

		var sealed []byte
		p.SetLink(p.A, p.B, simnet.Link{Filter: func(d netio.Datagram) bool {
			if bytes.Contains(d.Data, []byte("secret")) {
				t.Error("the payload shows on the wire")
			}
			if data := d.Data[4*int(d.Data[4]):]; len(data) > 0 {
				sealed = bytes.Clone(data)
			}
			return true
		}})
		report := append([]byte{0x80, 204, 0, 4, 0, 0, 0, 1}, "NAMEa secret"...)
		for _, packet := range [][]byte{report, rtpPacket(1)} {
			Must(client.conn.Write(packet))
			read(t, server.conn, packet)
			Must(server.conn.Write(packet))
			read(t, client.conn, packet)
		}

		synctest.Wait()
		p.SetLink(p.A, p.B, wan)
		altered := bytes.Clone(sealed)
		altered[3]++
		fatalAlert := []byte{21, 254, 253, 0, 0, 0, 0, 0, 0, 0, 9, 0, 2, 2, 40}
		plainData := []byte{23, 254, 253, 0, 0, 0, 0, 0, 0, 0, 9, 0, 1, 'x'}
		lateChange := []byte{20, 254, 253, 0, 1, 255, 255, 255, 255, 255, 255, 0, 1, 1}
		for _, forged := range [][]byte{sealed, altered, sealed[:20], rtpPacket(3), fatalAlert, plainData,
			lateChange, {0x80}, {0x80, 200}} {
			Must(p.Client.Write(forged))
		}
		Must(client.conn.Write(rtpPacket(2)))
		if read(t, server.conn, rtpPacket(2)); server.conn.Rejected() != 9 {
			t.Errorf("%d datagrams rejected, want 9", server.conn.Rejected())
		}
	})
}

func TestFingerprintsAreCheckedBothWays(t *testing.T) {
	for _, clientChecks := range []bool{true, false} {
		inBothModes(t, func(t *testing.T, client, server *end) {
			checker, checked := server, client
			if clientChecks {
				checker, checked = client, server
			}
			// A weaker hash that matches must not excuse a stronger one that does not.
			weak := sha1.Sum(checked.cfg.Certificate.Certificate[0])
			checker.cfg.PeerFingerprints[0].Value[0]++
			checker.cfg.PeerFingerprints = append(checker.cfg.PeerFingerprints,
				dtlswrap.Fingerprint{Hash: "sha-1", Value: weak[:]})

			shake(t.Context(), simconn.Connect(t, wan, nil), client, server)
			if !errors.Is(checker.err, dtlswrap.ErrFingerprint) || checked.err == nil ||
				!strings.Contains(checked.err.Error(), "fingerprint") {
				t.Errorf("the end that checks has %q, and the other %q", checker.err, checked.err)
			}
		})
	}
}

// With the server's last flight lost, its media arrives before the client has keys.
func TestEachFlightMayBeLost(t *testing.T) {
	for flight := range 4 {
		inBothModes(t, func(t *testing.T, client, server *end) {
			p := simconn.Connect(t, wan, nil)
			var seen int
			link := simnet.Link{Delay: wan.Delay, Filter: func(d netio.Datagram) bool {
				if len(d.Data) == 4*int(d.Data[4]) {
					return true
				}
				seen++
				return seen != flight+1
			}}
			p.SetLink(p.A, p.B, link)
			p.SetLink(p.B, p.A, link)

			go func() {
				c := Must(dtlswrap.Server(t.Context(), p.Server, &server.cfg))
				Must(c.Write(rtpPacket(1)))
				_, _ = c.Read(make([]byte, 1500))
			}()
			start := time.Now()
			read(t, Must(dtlswrap.Client(t.Context(), p.Client, &client.cfg)), rtpPacket(1))
			if took := time.Since(start); took < 200*time.Millisecond || took > 2*time.Second {
				t.Errorf("without flight %d the handshake took %v", flight+1, took)
			}
		})
	}
}

func TestSilentPeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, _ := ends()
		client.cfg.Timeout = 3 * time.Second
		p := simconn.Connect(t, wan, nil)
		start := time.Now()
		_, err := dtlswrap.Client(t.Context(), p.Client, &client.cfg)
		if !errors.Is(err, transport.ErrTimeout) || time.Since(start) != 3*time.Second {
			t.Errorf("%v after %v", err, time.Since(start))
		}
	})
}
