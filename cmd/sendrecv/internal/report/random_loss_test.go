package report

import (
	"bytes"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// watchFeed sends video on CCID 3 for some seconds. It returns when a LossWatch first blamed random loss, or zero.
func watchFeed(t *testing.T, seed uint64, rate float64, link simnet.Link, seconds int) (
	blamedAt time.Duration, shed uint64,
) {
	network, a, b := simnet.Pair(seed, simnet.Link{Delay: link.Delay})
	listener := Must(simconn.Endpoint(t, b, nil).Listen(nil))
	client := Must(simconn.Endpoint(t, a, nil).Dial(t.Context(), listener.Addr().String(), nil))
	server := Must(listener.Accept(t.Context()))
	network.SetLink(a, b, link)
	video := rtpdccp.Codec{PayloadType: 96, RepairType: 97, Name: "H264", ClockRate: 90000,
		Parameters: "packetization-mode=1"}
	sender := Must(rtpdccp.NewSession(nil, rtpdccp.Media{Kind: "video", Send: &video, Conn: client}))
	defer sender.Abort()
	viewer := Must(rtpdccp.NewSession(&rtpdccp.Config{QueueSize: 1 << 20},
		rtpdccp.Media{Kind: "video", Receive: []rtpdccp.Codec{video}, Conn: server}))
	defer viewer.Abort()

	const fps = 24
	var watch LossWatch
	out := sender.Streams()[0]
	for n := range seconds * fps {
		at, header := time.Duration(n)*time.Second/fps, byte(0x41)
		if n%fps == 0 {
			header = 0x65
		}
		picture := append([]byte{0, 0, 1, header}, bytes.Repeat([]byte{0x80}, int(rate/8/fps))...)
		Check(t, out.WriteFrame(rtpdccp.Frame{Data: picture, PTS: at}))
		stats := out.Stats()
		shed = stats.FramesShed
		if n%(fps/4) == 0 && watch.Observe(at, &stats.Transport, shed) {
			return at, shed
		}
		time.Sleep(time.Second / fps)
	}
	return 0, shed
}

func TestRandomLossIsToldFromAFullLink(t *testing.T) {
	Long(t)
	const ms = time.Millisecond
	for _, c := range []struct {
		name          string
		feed          float64
		link          simnet.Link
		sheds, blamed bool
	}{
		{"0.5% loss", 6e6, simnet.Link{Rate: 20e6, Queue: 300 * ms, Delay: 25 * ms, Loss: 0.005}, true, true},
		{"1% loss", 6e6, simnet.Link{Rate: 20e6, Queue: 300 * ms, Delay: 25 * ms, Loss: 0.01}, true, true},
		{"5% loss", 2e6, simnet.Link{Rate: 10e6, Queue: 300 * ms, Delay: 25 * ms, Loss: 0.05}, true, true},
		{"a long path", 6e6, simnet.Link{Rate: 20e6, Queue: 300 * ms, Delay: 75 * ms, Loss: 0.01}, true, true},
		{"harmless loss", 300e3, simnet.Link{Rate: 10e6, Queue: 300 * ms, Delay: 10 * ms, Loss: 0.01}, false, false},
		{"a long queue", 4e6, simnet.Link{Rate: 2e6, Queue: 300 * ms, Delay: 25 * ms}, true, false},
		{"a queue and loss", 2e6, simnet.Link{Rate: 1e6, Queue: 300 * ms, Delay: 25 * ms, Loss: 0.01}, true, false},
		{"a short queue", 6e6, simnet.Link{Rate: 3e6, Queue: 5 * ms, Delay: 25 * ms}, true, false},
		{"a policer", 6e6, simnet.Link{Police: 3e6, Delay: 25 * ms}, true, false},
		{"a slow policer", 2e6, simnet.Link{Police: 1e6, Delay: 25 * ms}, true, false},
	} {
		for seed := range uint64(3) {
			t.Run(fmt.Sprint(c.name, ", seed ", seed), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					// At 5% loss, CCID 3 sends what a policer of 1 Mbit/s would let through. Telling the two
					// apart has to wait for a lucky stretch.
					seconds := 30
					if c.link.Loss >= 0.05 {
						seconds = 180
					}
					at, shed := watchFeed(t, seed, c.feed, c.link, seconds)
					t.Logf("blamed after %v, with %d frames shed", at, shed)
					if (at > 0) != c.blamed || (shed > 0) != c.sheds {
						t.Errorf("want blame %v and shedding %v", c.blamed, c.sheds)
					}
				})
			})
		}
	}
}
