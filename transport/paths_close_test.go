package transport_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// writeNumbers writes the datagrams from 1 to count, each with its number for a tag.
func writeNumbers(t *testing.T, c *transport.Conn, count int) (numbers []int) {
	for n := 1; n <= count; n++ {
		Check(t, c.Send(numbered(n, 1000), transport.SendOptions{Tag: uint64(n)}))
		numbers = append(numbers, n)
	}
	return numbers
}

func TestCloseAfterARebindingDeliversAndEndsInOrder(t *testing.T) {
	for _, ccid := range []transport.CCID{transport.CCID3, transport.CCID2} {
		for _, rtt := range []time.Duration{2 * ms, 50 * ms, 400 * ms} {
			for _, count := range []int{0, 1, 3, 20} {
				t.Run(fmt.Sprintf("CCID %v, RTT %v, %d datagrams", ccid, rtt, count), func(t *testing.T) {
					synctest.Test(t, func(t *testing.T) {
						m := connectMobile(t, simnet.Link{Delay: rtt / 2}, transport.Config{CCID: ccid})
						if count != 3 { // otherwise the client is still in PARTOPEN
							time.Sleep(5 * time.Second)
						}
						m.A.Rebind()
						sent := writeNumbers(t, m.Client, count)
						synctest.Wait() // the first of them have left
						Check(t, m.Client.Close())
						if got, err := readAll(m.Server); err != nil || !slices.Equal(got, sent) {
							t.Errorf("the server read %v, and then %v", got, err)
						}
						for n, outcome := range finalFates(t, m.Client) {
							if outcome != transport.Received {
								t.Errorf("datagram %d is %v", n, outcome)
							}
						}
					})
				})
			}
		}
	}
}

// Whenever the path fails, the peer must see an orderly end, no datagram may come twice, and Close must not
// pass over one that is missing.
func TestCloseOutlivesAFailureAtAnyMoment(t *testing.T) {
	for name, fail := range map[string]func(mobile){
		"a rebinding":   func(m mobile) { m.A.Rebind() },
		"a new address": func(m mobile) { m.A.SetAddresses(a2) },
		"an outage": func(m mobile) {
			m.Join(a1, b1, dead)
			time.Sleep(1900 * ms)
			m.Join(a1, b1, rtt50)
		},
	} {
		for _, closer := range []string{"client", "server", "client with a standby"} {
			t.Run(name+", closed by the "+closer, func(t *testing.T) {
				for after := time.Duration(0); after < 200*ms; after += 11 * ms {
					synctest.Test(t, func(t *testing.T) {
						m := connectMobile(t, rtt50, transport.Config{})
						from, to := m.Client, m.Server
						switch closer {
						case "server":
							from, to = to, from
						case "client with a standby":
							m.add(m.Client, a2)
						}
						Must(from.Write(numbered(0, 1000))) // a client watches only a connection that is in use
						Must(to.Read(make([]byte, 1000)))
						time.Sleep(60 * ms)

						var sent []int
						var closeErr error
						together(func() {
							time.Sleep(after)
							fail(m)
						}, func() {
							time.Sleep(10 * ms)
							sent = writeNumbers(t, from, 3)
							closeErr = from.Close()
						})
						got, err := readAll(to)
						slices.Sort(got)
						if err != nil || len(slices.Compact(slices.Clone(got))) != len(got) ||
							closeErr == nil && !slices.Equal(got, sent) {
							t.Errorf("failing after %v: Close gave %v; the peer read %v, and then %v",
								after, closeErr, got, err)
						}
					})
				}
			})
		}
	}
}

// When an outage ends, the old path may take data just before a join replaces it. The server then resets
// it with the same code that a rebinding draws, but the datagrams have arrived.
func TestCloseSendsNothingTwiceWhenAJoinReplacesALivePath(t *testing.T) {
	for _, ccid := range []transport.CCID{transport.CCID3, transport.CCID2} {
		for outage := 160 * ms; outage < 500*ms; outage += 7 * ms {
			synctest.Test(t, func(t *testing.T) {
				m := connectMobile(t, rtt50, transport.Config{CCID: ccid})
				// The join's first proof is lost, which gives the old path time to come back.
				var proofs int
				back := rtt50
				back.Filter = func(d netio.Datagram) bool {
					const mpHMAC = 5
					if p := decodeRaw(d); p.kind != ack || p.option(mpHMAC) == nil {
						return true
					}
					proofs++
					return proofs > 1
				}
				writeNumbers(t, m.Client, 300)
				together(func() {
					time.Sleep(200 * ms)
					m.Join(a1, b1, dead)
					time.Sleep(outage)
					m.Join(a1, b1, back)
				}, func() {
					if m.Client.Close() == nil {
						t.Errorf("CCID %v: Close passed over what an outage of %v lost", ccid, outage)
					}
				})
				got := Must(readAll(m.Server))
				slices.Sort(got)
				if repeats := len(got) - len(slices.Compact(got)); repeats > 0 {
					t.Errorf("CCID %v: %d datagrams came twice after an outage of %v", ccid, repeats, outage)
				}
			})
		}
	}
}

func TestCloseLooksForAPathOnlyUntilLinger(t *testing.T) {
	const linger = 4 * time.Second
	for _, count := range []int{0, 2} {
		synctest.Test(t, func(t *testing.T) {
			m := connectMobile(t, rtt50, transport.Config{Linger: linger})
			time.Sleep(time.Second)
			m.Join(a1, b1, dead)
			writeNumbers(t, m.Client, count)
			began := time.Now()
			err := m.Client.Close()
			if took := time.Since(began); took != linger {
				t.Errorf("Close took %v, want %v", took, linger)
			}
			named := err != nil && strings.Contains(err.Error(), "2 datagrams were in flight on a path that failed")
			if count == 0 && err != nil || count > 0 && !named {
				t.Errorf("with %d datagrams Close gave %v", count, err)
			}
		})
	}
}

func TestCloseDoesNotWaitForAPeerThatIsKnownToBeGone(t *testing.T) {
	for _, pause := range []time.Duration{0, time.Second} { // before the path has failed, and after
		for _, clientCloses := range []bool{true, false} {
			synctest.Test(t, func(t *testing.T) {
				m := connectMobile(t, simnet.Link{Delay: 25 * ms, ICMP: true}, transport.Config{})
				time.Sleep(time.Second)
				closer, gone := m.Server, m.A
				if clientCloses {
					closer, gone = m.Client, m.B
				}
				m.Join(a1, b1, dead) // so that the peer leaves without a word
				Check(t, gone.Close())
				time.Sleep(ms)
				m.Join(a1, b1, simnet.Link{Delay: 25 * ms, ICMP: true})
				writeNumbers(t, closer, 1)
				time.Sleep(pause)
				began := time.Now()
				_ = closer.Close() // it may report the datagram
				if took := time.Since(began); took > 10*50*ms {
					t.Errorf("after %v, Close took %v, which is over ten round trips", pause, took)
				}
			})
		}
	}
}

func TestCloseEndsWhenAJoinFindsNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := connectMobile(t, simnet.Link{Delay: 25 * ms, ICMP: true}, transport.Config{})
		time.Sleep(time.Second)
		m.A.Rebind()
		time.AfterFunc(30*ms, func() { Check(t, m.B.Close()) }) // it has just answered with Reset 3
		began := time.Now()
		Check(t, m.Client.Close())
		if took := time.Since(began).Round(ms); took > 2*50*ms {
			t.Errorf("Close took %v, want at most a round trip for the Close and one for the join", took)
		}
	})
}
