package dtlswrap_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/srtp/v3"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

var sdesSuites = map[string]srtp.ProtectionProfile{
	"AEAD_AES_128_GCM":        srtp.ProtectionProfileAeadAes128Gcm,
	"AES_CM_128_HMAC_SHA1_80": srtp.ProtectionProfileAes128CmHmacSha1_80,
	"AES_CM_128_HMAC_SHA1_32": srtp.ProtectionProfileAes128CmHmacSha1_32,
}

// relay puts a test between a sender and a receiver. Each has a DCCP connection of its
// own, so the test can lose and repeat packets without slowing DCCP down.
type relay struct {
	t                *testing.T
	sender, receiver *dtlswrap.Conn
	tap              *transport.Conn  // reads what the sender seals
	feed             *transport.Conn  // writes what the receiver opens
	key              dtlswrap.SRTPKey // the sender's, with SDES
}

// inModes runs a test on virtual time in each of the modes: "dtls-srtp", "records" or an SDES suite.
func inModes(t *testing.T, modes []string, test func(t *testing.T, r *relay)) {
	for _, mode := range modes {
		t.Run(mode, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(t, newRelay(t, mode)) })
		})
	}
}

var (
	sdesModes = []string{"AEAD_AES_128_GCM", "AES_CM_128_HMAC_SHA1_80", "AES_CM_128_HMAC_SHA1_32"}
	srtpModes = append([]string{"dtls-srtp"}, sdesModes...)
	allModes  = append([]string{"records"}, srtpModes...)
)

func newRelay(t *testing.T, mode string) *relay {
	lan := simnet.Link{Delay: 100 * time.Microsecond}
	near, far := simconn.Connect(t, lan, nil), simconn.Connect(t, lan, nil)
	r := &relay{t: t, tap: near.Server, feed: far.Client}
	if _, ok := sdesSuites[mode]; ok {
		r.key = Must(dtlswrap.NewSRTPKey(mode))
		r.key.MKI = []byte{1, 2, 3}
		other := Must(dtlswrap.NewSRTPKey(mode))
		r.sender = Must(dtlswrap.SDES(near.Client, r.key, other))
		r.receiver = Must(dtlswrap.SDES(far.Server, other, r.key))
		return r
	}
	var copying sync.WaitGroup
	copying.Go(func() { _, _ = io.Copy(r.feed, r.tap) })
	copying.Go(func() { _, _ = io.Copy(r.tap, r.feed) })
	client, server := ends()
	client.cfg.Records = mode == "records"
	server.cfg.Records = mode == "records"
	shake(t.Context(), &simconn.Pair{Client: near.Client, Server: far.Server}, client, server)
	Check(t, errors.Join(client.err, server.err, r.tap.SetReadDeadline(time.Now()), r.feed.SetReadDeadline(time.Now())))
	copying.Wait()
	Check(t, r.tap.SetReadDeadline(time.Time{}))
	r.sender, r.receiver = client.conn, server.conn
	return r
}

// seal returns a packet as the sender puts it on the wire.
func (r *relay) seal(packet []byte) []byte {
	r.t.Helper()
	_, err := r.sender.Write(packet)
	Check(r.t, err)
	buf := make([]byte, 200)
	return buf[:Must(r.tap.Read(buf))]
}

// opens reports whether the receiver accepts a datagram, which must then yield want.
func (r *relay) opens(datagram, want []byte) bool {
	r.t.Helper()
	before := r.receiver.Rejected()
	Must(r.feed.Write(datagram))
	buf := make([]byte, 200)
	for r.receiver.Rejected() == before {
		Check(r.t, r.receiver.SetReadDeadline(time.Now().Add(time.Millisecond)))
		n, err := r.receiver.Read(buf)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			continue
		}
		if err != nil || !bytes.Equal(buf[:n], want) {
			r.t.Fatalf("read % x, %v; want % x", buf[:n], err, want)
		}
		return true
	}
	return false
}

// passes reports whether a packet gets from the sender to the receiver.
func (r *relay) passes(packet []byte) bool {
	r.t.Helper()
	return r.opens(r.seal(packet), packet)
}

// plainSRTP returns pion/srtp with a key, keeping its own rollover counts as most peers do.
func plainSRTP(key dtlswrap.SRTPKey) *srtp.Context {
	mki := srtp.MasterKeyIndicator(key.MKI)
	return Must(srtp.CreateContext(key.Value[:16], key.Value[16:], sdesSuites[key.Suite], mki))
}

// media returns an RTP packet whose payload is all zeros, so that sealing it shows the keystream.
func media(ssrc uint32, seq, timestamp int) []byte {
	packet := binary.BigEndian.AppendUint16([]byte{0x80, 96}, uint16(seq))
	packet = binary.BigEndian.AppendUint32(packet, uint32(timestamp))
	packet = binary.BigEndian.AppendUint32(packet, ssrc)
	return append(packet, make([]byte, 16)...)
}

// report returns an RTCP packet that is as long as one from media, and also ends in zeros.
func report(ssrc uint32) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0x80, 204, 0, 6}, ssrc), make([]byte, 20)...)
}

// keystreams holds those that packets from media and report were sealed with.
type keystreams map[[15]byte]bool

func (seen keystreams) add(t *testing.T, sealed []byte) {
	t.Helper()
	keystream := [15]byte(sealed[13:])
	if seen[keystream] {
		t.Fatalf("the packet that begins % x repeats a keystream", sealed[:12])
	}
	seen[keystream] = true
}
