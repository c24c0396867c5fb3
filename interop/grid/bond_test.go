package grid

import (
	"fmt"
	"net/netip"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// An uplink is one address of the first host, with a link of its own.
type uplink struct {
	world    *world
	addr     netip.Addr
	name     *simnet.Socket // only names the address to the network
	isBackup bool
	bytes    atomic.Int64 // through its bottleneck, either way
}

func (u *uplink) set(l simnet.Link) {
	l.Passed = func(_ netio.Datagram, size int, _ time.Duration) { u.bytes.Add(int64(size)) }
	u.world.SetLink(u.name, u.world.b, l)
	u.world.SetLink(u.world.b, u.name, simnet.Link{Delay: l.Delay, Loss: l.Loss})
}

// reverse moves the bottleneck to the way back.
func (u *uplink) reverse(l simnet.Link) {
	u.world.SetLink(u.world.b, u.name, l)
	u.world.SetLink(u.name, u.world.b, simnet.Link{Delay: l.Delay, Loss: l.Loss})
}

func (w *world) setUplinks(links ...simnet.Link) {
	var addrs []netip.Addr
	for i, l := range links {
		u := &uplink{world: w, addr: netip.AddrFrom4([4]byte{192, 0, 2, byte(1 + 10*i)})}
		u.name = w.Listen(u.addr.String() + ":9")
		u.set(l)
		w.uplinks = append(w.uplinks, u)
		addrs = append(addrs, u.addr)
	}
	w.a.SetAddresses(addrs...)
	w.link = links[0]
}

func (w *world) addUplinks(paths transport.Paths) {
	for _, u := range w.uplinks {
		add := paths.Add
		if u.isBackup {
			add = paths.AddBackup
		}
		if err := add(w.t.Context(), u.addr); err != nil {
			w.t.Error(err)
		}
	}
}

func (w *world) uplinkBytes() (sum float64) {
	for _, u := range w.uplinks {
		sum += float64(u.bytes.Load())
	}
	return sum
}

func modems(loss float64) []simnet.Link {
	return []simnet.Link{
		{Rate: 3e6, Delay: 20 * ms, Queue: 300 * ms, Loss: loss},
		{Rate: 2e6, Delay: 45 * ms, Queue: 300 * ms, Loss: loss},
		{Rate: 1.5e6, Delay: 80 * ms, Queue: 300 * ms, Loss: loss},
	}
}

func bondedFeed(bitrate float64) feed {
	f := liveFeed(bitrate)
	f.latency = time.Second
	return f
}

func TestUplinksAddUp(t *testing.T) {
	for _, c := range []struct {
		ccid     transport.CCID
		loss     float64
		reversed bool
	}{{transport.CCIDLive, 0.01, false}, {transport.CCIDLive, 0.01, true}, {transport.CCIDLive, 0, false},
		{transport.CCID3, 0, false}} {
		simulate(t, fmt.Sprint(c), func(w *world) {
			w.setUplinks(modems(c.loss)...)
			for i, u := range w.uplinks {
				if c.reversed {
					u.reverse(modems(c.loss)[i])
				}
			}
			f := bondedFeed(4.5e6)
			f.ccid, f.reversed, f.early = c.ccid, c.reversed, 160*ms
			call := w.connect(f).play()
			call.expectOnTimeFrom(3*time.Second, 98)
			// Overtaking on another path is no reason for a repair.
			if stats := call.out.Stats(); float64(stats.PacketsResent) > (c.loss+0.01)*float64(stats.PacketsSent) {
				w.missf("too many repairs")
			}
		})
	}
}

func TestOneUplinkFails(t *testing.T) {
	for name, broken := range map[string]func(simnet.Link) simnet.Link{
		"cut":    func(simnet.Link) simnet.Link { return simnet.Link{Loss: 1} },
		"shrunk": func(l simnet.Link) simnet.Link { l.Rate, l.Queue = 100e3, 0; return l },
	} {
		for i, l := range modems(0.01) {
			simulate(t, fmt.Sprint(name, i), func(w *world) {
				w.setUplinks(modems(0.01)...)
				u := w.uplinks[i]
				var afterReturn int64
				time.AfterFunc(6*time.Second, func() { u.set(broken(l)) })
				time.AfterFunc(11*time.Second, func() { u.set(l) })
				time.AfterFunc(13*time.Second, func() { u.bytes.Store(0) })
				time.AfterFunc(14*time.Second, func() { afterReturn = u.bytes.Load() })
				w.connect(bondedFeed(2.5e6)).play().expectOnTime(100)
				if 8*afterReturn < 150e3 {
					w.missf("in its third second back, the uplink carried %d bytes", afterReturn)
				}
			})
		}
	}
}

func TestAnUplinkReturnsAfterItsSubflowHasTimedOut(t *testing.T) {
	simulate(t, "40s", func(w *world) {
		w.setUplinks(modems(0)...)
		u := w.uplinks[0]
		time.AfterFunc(3*time.Second, func() { u.set(simnet.Link{Loss: 1}) })
		time.AfterFunc(43*time.Second, func() { u.bytes.Store(0); u.set(modems(0)[0]) })
		f := bondedFeed(1e6)
		f.length = 47 * time.Second
		w.connect(f).play().expectOnTime(100)
		if u.bytes.Load() < 30e3 {
			w.missf("it carried %d bytes in four seconds", u.bytes.Load())
		}
	})
}

func TestABackupIsUsedOnlyWhenTheOthersFallShort(t *testing.T) {
	for backup := range 2 {
		simulate(t, fmt.Sprint(backup), func(w *world) {
			links := modems(0.01)[:2]
			w.setUplinks(links...)
			metered, other, narrow := w.uplinks[backup], w.uplinks[1-backup], links[1-backup]
			metered.isBackup = true
			narrow.Rate = 500e3
			var spent [5]int64
			for i := range spent {
				time.AfterFunc(time.Duration(i+1)*4*time.Second, func() { spent[i] = metered.bytes.Swap(0) })
			}
			time.AfterFunc(8*time.Second, func() { other.set(narrow) })
			time.AfterFunc(12*time.Second, func() { other.set(links[1-backup]) })
			f := bondedFeed(1.2e6)
			f.length = 21 * time.Second
			w.connect(f).play().expectOnTime(100)
			if spent[1] > 5e3 || spent[2] < 200e3 || spent[4] > 5e3 {
				w.missf("in each four seconds, the backup carried %d bytes", spent)
			}
		})
	}
}

func TestAPathThatIsTooSlowForTheLatencyIsLeftOut(t *testing.T) {
	simulate(t, "satellite", func(w *world) {
		w.setUplinks(modems(0)[0], simnet.Link{Rate: 10e6, Delay: 400 * ms})
		f := liveFeed(0)
		f.latency = 300 * ms
		w.connect(f).play().expectOnTime(100)
	})
}

func TestAnEncoderFillsTheUplinks(t *testing.T) {
	simulate(t, "modems", func(w *world) {
		w.setUplinks(modems(0.01)...)
		c := w.connect(bondedFeed(0)).play()
		used := 100 * 8 * w.uplinkBytes() / (6.5e6 * c.length.Seconds())
		w.t.Logf("%.1f%% of the sum", used)
		if c.expectOnTime(99); used < 85 {
			w.missf("want 85%%")
		}
	})
}

func TestBondedRadiosBeatTheBest(t *testing.T) {
	var texts []string
	for _, pattern := range []string{"ATT*", "*EVDO*", "TMobile*"} {
		texts = append(texts, string(Must(os.ReadFile(Samples(t, "traces/"+pattern)[0]))))
	}
	deliver := func(chosen ...int) (bytes float64) {
		simulate(t, fmt.Sprint(chosen), func(w *world) {
			var links []simnet.Link
			for _, i := range chosen {
				l := modems(0.01)[i]
				l.Trace, l.QueueBytes = Must(simnet.ParseTrace(texts[i])), 375e3
				links = append(links, l)
			}
			w.setUplinks(links...)
			f := bondedFeed(0)
			f.length = 115 * time.Second
			c := w.connect(f).play()
			w.t.Logf("%.2f Mbit/s of pictures; %v", 8*c.bytes/f.length.Seconds()/1e6, c)
			bytes += c.bytes
		})
		return bytes
	}
	if ratio := deliver(0, 1, 2) / max(deliver(0), deliver(1), deliver(2)); ratio <= 1.5 {
		t.Errorf("together they deliver %.2f times what the best does", ratio)
	}
}

func TestAddressesOnOneLinkTakeOneShare(t *testing.T) {
	for _, ccid := range []transport.CCID{transport.CCIDLive, transport.CCID3} {
		for _, queue := range []time.Duration{20 * ms, 100 * ms, 300 * ms} {
			simulate(t, fmt.Sprint(ccid, ",", queue), func(w *world) {
				l := simnet.Link{Rate: 10e6, Delay: 25 * ms, Queue: queue}
				w.setUplinks(l, l, l)
				w.Share(w.uplinks[1].name, w.a, w.b)
				w.Share(w.uplinks[2].name, w.a, w.b)
				tcp := w.startCubic()
				f := bondedFeed(0)
				f.length, f.ccid = 40*time.Second, ccid
				c := w.connect(f).play()
				share := 100 * 8 * float64(tcp.bytesReceived.Load()) / (l.Rate * time.Since(w.began).Seconds())
				w.t.Logf("Cubic has %.1f%%; %v", share, c)
				if share < 35 || share > 90 && ccid == transport.CCIDLive {
					w.missf("want at least 35%% for it, and not nearly all")
				}
			})
		}
	}
}
