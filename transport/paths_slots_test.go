package transport_test

import (
	"errors"
	"fmt"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// These tests use up more than the eight addresses that each end may have at once.

// The kinds of Multipath option that they look for (RFC 9897 §3.2).
const mpJoin, mpRemoveAddr = 1, 8

func spareAddress(n int) netip.Addr { return netip.AddrFrom4([4]byte{198, 18, 0, byte(1 + n)}) }

// halfJoining is a link on which the server verifies a join, but the client hears only the Response and so
// gives up. Its Reset is lost too, unless resets is set.
func halfJoining(resets bool) simnet.Link {
	link := rtt50
	link.Filter = func(d netio.Datagram) bool {
		const serverPort = 5004
		p := decodeRaw(d)
		if p.src == serverPort {
			return p.kind == response
		}
		return p.kind != reset || resets
	}
	return link
}

// expectTraffic wants datagrams to cross both ways within a time.
func (m mobile) expectTraffic(within time.Duration) {
	m.Helper()
	atClient, atServer := m.Client.Stats().DatagramsReceived, m.Server.Stats().DatagramsReceived
	for end := time.Now().Add(within); time.Now().Before(end); time.Sleep(20 * ms) {
		Must(m.Client.Write(numbered(0, 100)))
		Must(m.Server.Write(numbered(0, 100)))
		if m.Client.Stats().DatagramsReceived > atClient && m.Server.Stats().DatagramsReceived > atServer {
			return
		}
	}
	m.Fatalf("no traffic for %v: the client has %+v, and the server %+v",
		within, m.Client.Paths().List(), m.Server.Paths().List())
}

func TestJoinsThatTheClientGivesUpCostNoAddress(t *testing.T) {
	for _, resets := range []bool{true, false} {
		for name, attempt := range map[string]func(mobile, netip.Addr){
			"the client adds": func(m mobile, addr netip.Addr) {
				m.A.SetAddresses(a1, addr)
				m.Join(addr, b1, halfJoining(resets))
				if err := m.Client.Paths().Add(m.Context(), addr); !errors.Is(err, transport.ErrTimeout) {
					m.Fatalf("adding %v: %v", addr, err)
				}
			},
			"the server adds": func(m mobile, addr netip.Addr) {
				m.B.SetAddresses(b1, addr)
				m.Join(a1, addr, halfJoining(resets))
				m.add(m.Server, addr)
				time.Sleep(3 * time.Second)
				Check(m, m.Server.Paths().Delete(m.Context(), addr))
			},
			"the client recovers": func(m mobile, addr netip.Addr) {
				m.Join(addr, b1, halfJoining(resets))
				m.A.SetAddresses(addr)
				Must(m.Client.Write(numbered(0, 100)))
				time.Sleep(2500 * ms)
			},
		} {
			t.Run(fmt.Sprintf("%s, resets %v", name, resets), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					m := connectMobile(t, rtt50, transport.Config{Timeout: time.Minute})
					for n := range 12 {
						attempt(m, spareAddress(n))
					}
					m.A.SetAddresses(a2)
					m.expectTraffic(time.Second)
					m.B.SetAddresses(b1, b2)
					m.add(m.Server, b2)
				})
			})
		}
	}
}

// A server need not forget a dead address by itself.
func TestAClientWithdrawsTheAddressOfAJoinThatItGaveUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := connectMobile(t, rtt50, transport.Config{})
		withdrawn := make(chan byte, 100)
		watched := rtt50
		watched.Filter = func(d netio.Datagram) bool {
			if removal := decodeRaw(d).option(mpRemoveAddr); removal != nil {
				withdrawn <- removal[0]
			}
			return true
		}
		m.Join(a1, b1, watched)
		m.Join(a2, b1, halfJoining(true))
		if m.Client.Paths().Add(t.Context(), a2) == nil {
			t.Fatal("the join succeeded")
		}
		time.Sleep(time.Second)
		if len(withdrawn) != 1 || <-withdrawn != 1 {
			t.Error("want one MP_REMOVEADDR, for Address ID 1")
		}
	})
}

// An Address ID stands for one address (RFC 9897 §3.2.2), which two addresses give no cause to break.
func TestFlipsBetweenTwoAddressesKeepTheirIDsApart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := connectMobile(t, rtt50, transport.Config{})
		owners := map[byte]netip.Addr{}
		for n := range 20 {
			addr := spareAddress(n % 2)
			watched := rtt50
			watched.Filter = func(d netio.Datagram) bool {
				if p := decodeRaw(d); p.kind == request {
					id := p.option(mpJoin)[0]
					if owner, taken := owners[id]; taken && owner != addr {
						t.Errorf("Address ID %d went from %v to %v", id, owner, addr)
					}
					owners[id] = addr
				}
				return true
			}
			m.Join(addr, b1, watched)
			m.A.SetAddresses(addr)
			Must(m.Client.Write(numbered(n, 100)))
			m.awaitPrimary(addr, time.Second)
		}
	})
}

func TestQuickChangesOfAddressDoNotStopRecovery(t *testing.T) {
	for _, addresses := range []int{2, 3, 30} {
		for _, rtt := range []time.Duration{20 * ms, 50 * ms, 200 * ms} {
			// Each address is left when its path has just been verified, or up to two round trips later.
			for _, stay := range []time.Duration{0, rtt / 4, rtt, 2 * rtt} {
				t.Run(fmt.Sprintf("%d addresses, RTT %v, for %v", addresses, rtt, stay), func(t *testing.T) {
					synctest.Test(t, func(t *testing.T) {
						link := simnet.Link{Delay: rtt / 2}
						m := connectMobile(t, link, transport.Config{})
						time.Sleep(time.Second)
						// Finding the failure takes three round trips of at least 50 ms, and a join two.
						limit := 10 * max(rtt, 50*ms)
						for n := range 30 {
							addr := spareAddress(n % addresses)
							m.Join(addr, b1, link)
							m.A.SetAddresses(addr)
							Must(m.Client.Write(numbered(n, 100)))
							m.awaitPrimary(addr, limit)
							time.Sleep(stay)
						}
						m.expectTraffic(limit)
					})
				})
			}
		}
	}
}

// awaitPrimary waits until the client has a working primary path on addr.
func (m mobile) awaitPrimary(addr netip.Addr, within time.Duration) {
	m.Helper()
	for timeout := time.After(within); ; {
		changed := m.Client.Paths().Changed()
		for _, path := range m.Client.Paths().List() {
			if path.Local == addr && path.State == transport.PathPrimary {
				return
			}
		}
		select {
		case <-changed:
		case <-timeout:
			m.Fatalf("no path on %v after %v: %+v", addr, within, m.Client.Paths().List())
		}
	}
}

func TestARebindingDuringAJoinIsNoRestart(t *testing.T) {
	for gap := 10 * ms; gap < 300*ms; gap += 10 * ms {
		synctest.Test(t, func(t *testing.T) {
			m := connectMobile(t, rtt50, transport.Config{})
			m.A.Rebind()
			Must(m.Client.Write(numbered(0, 100)))
			time.Sleep(gap)
			m.A.Rebind()
			m.expectTraffic(time.Second)
		})
	}
}

// A client need not withdraw an address, and its word may be lost.
func TestAServerMakesRoomByForgettingDeadAddresses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := callMultipath(t, rawHello)
		for id := range byte(20) {
			sub, _ := r.joined(1 + id)
			sub.send(rawPacket{kind: reset, word: unhex("03000000")})
			sub.settle()
		}
		r.expectState(0, primary)
	})
	synctest.Test(t, func(t *testing.T) {
		r := callMultipath(t, rawHello)
		for id := range byte(7) {
			r.joined(1 + id) // and then falls silent
		}
		ninth := *r.rawPeer
		ninth.port = 999
		ninth.send(rawPacket{kind: request, options: hexf("22 04 0a 00 2e 0c 01 63 %x aabbccdd", r.id)})
		ninth.expectReset("09")
		time.Sleep(time.Second) // in which the server finds that the paths are dead
		r.settle()
		sub, confirms, nonce := r.join(0x63)
		proof := r.ownMAC(unhex("aabbccdd"), nonce)
		sub.send(rawPacket{kind: ack, options: hexf("%x 2e 17 05 %x", confirms, proof)})
		sub.settle()
		if paths := r.conn.Paths().List(); len(paths) != 8 || paths[7].State != primary {
			t.Errorf("the paths are %+v, want the new one in the place of one that failed", paths)
		}
	})
}
