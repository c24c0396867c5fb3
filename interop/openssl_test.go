package interop

import (
	"bufio"
	"crypto/tls"
	"encoding/hex"
	"io"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pion/srtp/v3"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// openssl is s_client or s_server on loopback UDP, relayed over a DCCP connection.
type openssl struct {
	stdin  io.Writer
	stdout *bufio.Scanner
	cfg    *dtlswrap.Config
	conn   *transport.Conn // our end
	udp    *net.UDPConn
}

func startOpenSSL(t *testing.T, program string, args ...string) *openssl {
	key, cert := filepath.Join(t.TempDir(), "key.pem"), filepath.Join(t.TempDir(), "cert.pem")
	Run(t, "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
		"-nodes", "-subj", "/CN=test", "-keyout", key, "-out", cert)
	theirs := Must(tls.LoadX509KeyPair(cert, key))
	o := &openssl{
		cfg: &dtlswrap.Config{
			Certificate:      Must(dtlswrap.NewCertificate()),
			PeerFingerprints: []dtlswrap.Fingerprint{dtlswrap.FingerprintOf(&theirs)},
		},
	}

	o.udp = Must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	if program == "s_server" {
		args = append(args, "-accept", "127.0.0.1:0", "-Verify", "1")
	} else {
		args = append(args, "-connect", o.udp.LocalAddr().String())
	}
	cmd := exec.CommandContext(t.Context(), "openssl",
		append([]string{program, "-dtls1_2", "-cert", cert, "-key", key}, args...)...)
	o.stdin, o.stdout = Must(cmd.StdinPipe()), bufio.NewScanner(Must(cmd.StdoutPipe()))
	Check(t, cmd.Start())
	watchdog := time.AfterFunc(time.Minute, func() { _ = cmd.Process.Kill() })

	var peer net.Addr
	buf := make([]byte, 1<<16)
	l := Must(transport.Listen("127.0.0.1:0", nil))
	o.conn = Must(transport.Dial(t.Context(), l.Addr().String(), nil))
	relay := Must(l.Accept(t.Context()))
	t.Cleanup(func() {
		watchdog.Stop()
		o.conn.Abort()
		relay.Abort()
		_, _, _ = l.Close(), o.udp.Close(), cmd.Wait()
	})
	if program == "s_server" {
		peer = Must(net.ResolveUDPAddr("udp", o.await(t, "ACCEPT ")))
	} else {
		n, from, err := o.udp.ReadFrom(buf)
		Check(t, err)
		Must(relay.Write(buf[:n]))
		peer = from
	}
	go func() { _, _ = io.CopyBuffer(struct{ io.Writer }{relay}, struct{ io.Reader }{o.udp}, buf) }()
	go func() {
		for buf := make([]byte, 1<<16); ; {
			n, err := relay.Read(buf)
			if err != nil {
				return
			}
			_, _ = o.udp.WriteTo(buf[:n], peer)
		}
	}()
	return o
}

// await returns what follows text in the next line that has it.
func (o *openssl) await(t *testing.T, text string) string {
	t.Helper()
	for o.stdout.Scan() {
		if _, rest, found := strings.Cut(o.stdout.Text(), text); found {
			return strings.TrimSpace(rest)
		}
	}
	t.Fatalf("OpenSSL never printed %q", text)
	return ""
}

func TestRecordsAgainstOpenSSL(t *testing.T) {
	for _, program := range []string{"s_server", "s_client"} {
		t.Run(program, func(t *testing.T) {
			o, handshake := startOpenSSL(t, program), dtlswrap.Client
			if o.cfg.Records = true; program == "s_client" {
				handshake = dtlswrap.Server
			}
			c, err := handshake(t.Context(), o.conn, o.cfg)
			Check(t, err)
			Check(t, c.SetDeadline(time.Now().Add(time.Minute)))
			o.await(t, " is ECDHE-ECDSA-CHACHA20-POLY1305")
			buf := make([]byte, 1500)
			for _, text := range []string{"one", "two", strings.Repeat("long", 200)} {
				Must(c.Write([]byte("to " + text + "\n")))
				o.await(t, "to "+text)
				Must(io.WriteString(o.stdin, "from "+text+"\n"))
				if n, err := c.Read(buf); err != nil || string(buf[:n]) != "from "+text+"\n" {
					t.Fatalf("read %q, %v", buf[:n], err)
				}
			}
		})
	}
}

func TestSRTPKeysAreOpenSSLs(t *testing.T) {
	o := startOpenSSL(t, "s_client", "-use_srtp", "SRTP_AEAD_AES_128_GCM", "-keymatexport", "EXTRACTOR-dtls_srtp",
		"-keymatexportlen", "56")
	c, err := dtlswrap.Server(t.Context(), o.conn, o.cfg)
	Check(t, err)
	Check(t, c.SetDeadline(time.Now().Add(time.Minute)))

	// RFC 5764 §4.2 has the client's key first, and its salt after both keys.
	material := Must(hex.DecodeString(o.await(t, "Keying material: ")))
	packet := append([]byte{0x80, 96, 0, 1, 0, 0, 0, 0, 0, 0, 0, 7}, "picture"...)
	sealed := Must(Must(srtp.CreateContext(material[:16], material[32:44],
		srtp.ProtectionProfileAeadAes128Gcm)).EncryptRTP(nil, packet, nil))
	Must(o.udp.WriteTo(sealed, o.udp.LocalAddr()))
	buf := make([]byte, 1500)
	if n, err := c.Read(buf); err != nil || string(buf[:n]) != string(packet) {
		t.Errorf("read %q, %v", buf[:n], err)
	}
}
