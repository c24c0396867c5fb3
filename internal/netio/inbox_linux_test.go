package netio

import (
	"errors"
	"net"
	"os"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func TestAnInboxWaitsCollectsAndCloses(t *testing.T) {
	conn := Must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	peer := Must(net.Dial("udp", conn.LocalAddr().String()))
	defer peer.Close()
	in := Must(NewInbox(conn))
	defer in.Close()
	soon := func(f func()) { time.AfterFunc(20*time.Millisecond, f) }
	expect := func(want string, wantErr error) {
		t.Helper()
		var got string
		for {
			batch, err := in.ReadBatch()
			for _, d := range batch {
				got += string(d.Data)
			}
			if err == nil && (got != want || wantErr != nil) {
				continue
			}
			if got != want || !errors.Is(err, wantErr) {
				t.Fatalf("read %q and %v, want %q and %v", got, err, want, wantErr)
			}
			return
		}
	}

	for _, text := range []string{"a", "b"} {
		Check(t, in.SetReadDeadline(time.Now().Add(10*time.Second)))
		soon(func() { _, _ = peer.Write([]byte(text)) })
		expect(text, nil)
	}
	Must(peer.Write([]byte("c")))
	Must(peer.Write([]byte("d")))
	until := time.Now().Add(50 * time.Millisecond)
	Check(t, in.CollectUntil(until))
	expect("cd", os.ErrDeadlineExceeded)
	if time.Now().Before(until) {
		t.Error("collecting ended early")
	}

	Check(t, in.SetReadDeadline(time.Now().Add(20*time.Millisecond)))
	expect("", os.ErrDeadlineExceeded)
	Check(t, in.SetReadDeadline(time.Now().Add(10*time.Second)))
	soon(func() { _ = in.Close() })
	expect("", net.ErrClosed)
	expect("", net.ErrClosed)
}
