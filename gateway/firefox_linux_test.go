package gateway

import (
	"net"
	"testing"
	"time"

	"github.com/pion/stun/v4"

	"github.com/dccpmedia/dccpmedia/internal/testkit/firefox"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// quickStart listens as "gateway --listen :8000" does, on a host with a network and a neighbour.
func quickStart(t *testing.T, cfg *Config) (*testServer, *Neighbour) {
	neighbour := NewNeighbour(t)
	neighbour.Link(1)
	Shell(t, "ip route add default via 10.0.1.2")
	s := Must(Listen(":8000", cfg))
	t.Cleanup(func() { Check(t, s.Close()) })
	return &testServer{s, t, "127.0.0.1:8000"}, neighbour
}

func TestFirefoxPlaysAndPublishesOnTheQuickStart(t *testing.T) {
	RealTime(t)
	Need(t, "firefox-esr", "ffmpeg")
	Isolated(t, func() {
		s, _ := quickStart(t, nil)
		page := firefox.Open(t)
		const frames = `parseInt(document.getElementById('stats').textContent.split('Frames')[1])`
		page.Load("http://127.0.0.1:8000/live")
		for _, c := range []struct{ clip, way string }{
			{numberedClip(t, "default.mp4", 60, ""), "TransportHTTPCodecsH.264, AAC"},
			{numberedClip(t, "vp8.webm", 60, vp8Options), "TransportWebRTC"},
		} {
			_, stop := play(t, s.address+"/live", c.clip)
			page.Await(`document.body.dataset.state === 'live' && ` + frames + ` > 25`)
			page.Await(`document.getElementById('stats').textContent.includes('` + c.way + `')`)
			page.Await(`document.querySelector('video').currentTime > 1`)
			stop()
			page.Await(`document.body.dataset.state === 'ended'`)
		}

		page.Load("http://127.0.0.1:8000/live?publish")
		firefox.Eval[bool](page, `document.getElementById('camera').click()`)
		page.Await(`document.body.dataset.state === 'live'`)
		in, err := s.Subscribe(t.Context(), "live")
		Check(t, err)
		defer in.Close()
		defer time.AfterFunc(patience, func() { _ = in.Close() }).Stop()
		for counts := [2]int{}; min(counts[0], counts[1]) < 10; {
			f, err := in.Read()
			Check(t, err)
			counts[f.Track]++
		}
		t.Logf("Firefox publishes %v", in.Tracks())
	})
}

// The neighbour even has the session's credentials.
func TestTheQuickStartAnswersICEOnlyFromItsOwnMachine(t *testing.T) {
	Isolated(t, func() {
		s, neighbour := quickStart(t, &Config{MinPort: 8189, MaxPort: 8189, Timeout: patience})
		offer := webrtcOffer(t, sends, picture)
		_, answer := s.expect(201, "10.0.1.1 8189 typ host", "POST /live", "", offer)
		username := attributeValues(answer, "ice-ufrag")[0] + ":" + attributeValues(offer, "ice-ufrag")[0]
		check := stun.MustBuild(stun.BindingRequest, stun.TransactionID, stun.NewUsername(username),
			stun.NewShortTermIntegrity(attributeValues(answer, "ice-pwd")[0]), stun.Fingerprint)
		isAnswered := func(conn net.Conn) bool {
			Must(conn.Write(check.Raw))
			Check(t, conn.SetReadDeadline(time.Now().Add(300*time.Millisecond)))
			_, err := conn.Read(make([]byte, maxDatagram))
			return err == nil
		}
		own := Must(net.Dial("udp", "10.0.1.1:8189"))
		defer own.Close()
		eventually(t, "this machine is answered", func() bool { return isAnswered(own) })
		var foreign net.Conn
		neighbour.Do(func() (err error) {
			foreign, err = net.Dial("udp", "10.0.1.1:8189")
			return err
		})
		defer foreign.Close()
		for range 3 {
			if isAnswered(foreign) {
				t.Fatal("the neighbour is answered")
			}
		}
	})
}
