package transport_test

import (
	"fmt"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// usualLimit is net.core.wmem_max and rmem_max on most hosts.
const usualLimit = 212_992

// stream sends perTick datagrams of 1200 bytes every 10 ms, and counts those that arrive.
func stream(from, to *transport.Conn, perTick int) *atomic.Int64 {
	go func() {
		for data := make([]byte, 1200); ; time.Sleep(10 * ms) {
			for range perTick {
				if from.Send(data, transport.SendOptions{Deadline: time.Now().Add(500 * ms)}) != nil {
					return
				}
			}
		}
	}()
	var arrived atomic.Int64
	go func() {
		for buf := make([]byte, 1200); ; arrived.Add(1) {
			if _, err := to.Read(buf); err != nil {
				return
			}
		}
	}()
	return &arrived
}

const at29Mbit = 30 // datagrams a tick

// sharedBuffer is an endpoint with the usual send buffer, and a queue towards each peer.
type sharedBuffer struct {
	*simnet.Network
	t        *testing.T
	socket   *simnet.Socket
	endpoint *transport.Endpoint
	peers    int
}

func newSharedBuffer(t *testing.T, ccid transport.CCID) *sharedBuffer {
	s := &sharedBuffer{Network: simnet.New(1), t: t}
	s.socket = s.Listen("192.0.2.1:4000")
	s.socket.SetSendBuffer(usualLimit)
	t.Cleanup(func() { time.Sleep(time.Second) }) // for the streams to end
	s.endpoint = simconn.Endpoint(t, s.socket, &transport.Config{CCID: ccid})
	return s
}

func (s *sharedBuffer) connect(link simnet.Link) (peer *simnet.Socket, here, there *transport.Conn) {
	s.peers++
	peer = s.Listen(fmt.Sprintf("198.51.100.%d:4000", s.peers))
	path := Must(s.socket.Route(netio.AddrPort(peer.LocalAddr())))
	s.Join(path.Local, path.Remote.Addr(), link)
	l := Must(simconn.Endpoint(s.t, peer, nil).Listen(nil))
	here = Must(s.endpoint.Dial(s.t.Context(), l.Addr().String(), nil))
	return peer, here, Must(l.Accept(s.t.Context()))
}

// shareOf returns how much of a stream arrives in the next 3 s.
func shareOf(arrived *atomic.Int64, perTick int) float64 {
	before := arrived.Load()
	time.Sleep(3 * time.Second)
	return float64(arrived.Load()-before) / float64(300*perTick)
}

func TestASlowQueueLeavesOtherPathsTheirRate(t *testing.T) {
	RealTime(t)
	for _, ccid := range []transport.CCID{transport.CCID3, transport.CCID2, transport.CCID3Thin} {
		for _, rate := range []float64{100, 8e3, 500e3, 8e6} {
			for _, delay := range []time.Duration{ms, 40 * ms} {
				t.Run(fmt.Sprint(ccid, " ", rate, " ", delay), func(t *testing.T) {
					synctest.Test(t, func(t *testing.T) {
						s := newSharedBuffer(t, ccid)
						link := simnet.Link{Rate: 100e6, Delay: delay}
						slow, here, there := s.connect(link)
						stream(here, there, at29Mbit)
						_, here, there = s.connect(link)
						outward := stream(here, there, 2)
						_, here, there = s.connect(link)
						inward := stream(there, here, 2)
						time.Sleep(2 * time.Second)

						s.SetLink(s.socket, slow, simnet.Link{Rate: rate, Delay: delay})
						for i, arrived := range []*atomic.Int64{outward, inward, outward} {
							if share := shareOf(arrived, 2); share < 0.9 {
								t.Errorf("period %d: %.0f%% arrives", i, 100*share)
							}
						}
					})
				})
			}
		}
	}
}

func TestQueuesThatStallInTurnLeaveRoomForAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSharedBuffer(t, transport.CCID3)
		var peers []*simnet.Socket
		var last *atomic.Int64
		for range 3 {
			peer, here, there := s.connect(wan)
			peers = append(peers, peer)
			last = stream(here, there, 10)
		}
		time.Sleep(2 * time.Second)
		for i, peer := range peers[:2] {
			s.SetLink(s.socket, peer, simnet.Link{Rate: 100})
			if share := shareOf(last, 10); share < 0.9 {
				t.Errorf("after %d stalls, %.0f%% arrives", i+1, 100*share)
			}
		}
	})
}

func TestAStalledConnectionResumesOrSaysWhyNot(t *testing.T) {
	for _, rate := range []float64{200e3, 10} {
		synctest.Test(t, func(t *testing.T) {
			s := newSharedBuffer(t, transport.CCID3)
			peer, here, there := s.connect(wan)
			arrived := stream(here, there, at29Mbit)
			time.Sleep(2 * time.Second)
			s.SetLink(s.socket, peer, simnet.Link{Rate: rate, Delay: wan.Delay})
			if rate == 10 {
				s.SetLink(peer, s.socket, simnet.Link{Loss: 1})
				if _, err := here.Read(nil); !strings.Contains(err.Error(), "stuck in this host's send queue") {
					t.Errorf("it ended with: %v", err)
				}
				return
			}
			time.Sleep(time.Second)
			s.SetLink(s.socket, peer, wan)
			time.Sleep(25 * time.Second)
			if share := shareOf(arrived, at29Mbit); share < 0.9 {
				t.Errorf("%.0f%% arrives once the queue moves again", 100*share)
			}
		})
	}
}

func TestABusyInterfaceIsKeptFullWithoutLoss(t *testing.T) {
	RealTime(t)
	for _, rate := range []float64{2e6, 20e6, 200e6} {
		synctest.Test(t, func(t *testing.T) {
			s := newSharedBuffer(t, transport.CCID2)
			_, here, there := s.connect(simnet.Link{Rate: rate, Delay: 5 * ms})
			go flood(here, 1200)
			go discard(there)
			time.Sleep(time.Second)
			before := there.Stats().BytesReceived
			time.Sleep(2 * time.Second)
			used := float64(there.Stats().BytesReceived-before) * 8 / 2 / rate
			if lost := here.Stats().Lost; used < 0.9 || used > 1 || lost > 0 {
				t.Errorf("at %.0f bit/s, %.0f%% is used and %d datagrams are lost", rate, 100*used, lost)
			}
		})
	}
}

func TestManyConnectionsOnAStalledInterfaceLeaveRoomForAnother(t *testing.T) {
	RealTime(t)
	synctest.Test(t, func(t *testing.T) {
		s := newSharedBuffer(t, transport.CCID3)
		var peers []*simnet.Socket
		for range 200 {
			peer, here, there := s.connect(simnet.Link{Delay: ms})
			peers = append(peers, peer)
			stream(here, there, 1)
		}
		s.socket.SetAddresses(netip.MustParseAddr("192.0.2.9"), netip.MustParseAddr("192.0.2.1"))
		_, here, there := s.connect(wan)
		arrived := stream(here, there, 2)
		time.Sleep(time.Second)
		for _, peer := range peers {
			s.SetLink(s.socket, peer, simnet.Link{Rate: 1})
		}
		for period := range 3 {
			if share := shareOf(arrived, 2); share < 0.9 {
				t.Errorf("period %d: %.0f%% arrives", period, 100*share)
			}
		}
	})
}
