package transport_test

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/bulk"
	"github.com/dccpmedia/dccpmedia/internal/door"
	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

func inBulk(c *transport.Conn) bulk.Conn { return door.Open(c) }

// series returns the numbered datagrams from first up to end.
func series(first, end int) (datagrams []bulk.Datagram) {
	for n := first; n < end; n++ {
		datagrams = append(datagrams, bulk.Datagram{Data: numbered(n, 1000)})
	}
	return datagrams
}

// numberSink keeps the number of each datagram.
type numberSink []int

func (*numberSink) Room(size int) []byte { return make([]byte, 0, size) }
func (s *numberSink) Add(b []byte)       { *s = append(*s, int(binary.BigEndian.Uint32(b))) }

func receiveAll(t *testing.T, c *transport.Conn) (numbers numberSink) {
	for {
		if err := inBulk(c).Receive(&numbers); errors.Is(err, io.EOF) {
			return numbers
		} else if err != nil {
			t.Error(err)
			return numbers
		}
	}
}

func TestABatchGoesOnPastARefusedDatagram(t *testing.T) {
	// With the smaller queue, the batch has to wait for its own first datagrams to leave.
	for _, queueSize := range []int{0, 3000} {
		synctest.Test(t, func(t *testing.T) {
			client, server := open(t, &transport.Config{QueueSize: queueSize}, nil, simnet.Link{Delay: ms})
			time.Sleep(time.Second)
			began, batch := time.Now(), series(0, 3)
			batch = append(batch, bulk.Datagram{Data: numbered(99, 5000)})
			batch = append(batch, bulk.Datagram{Data: numbered(98, 9), Err: io.EOF})
			batch = append(batch, series(3, 5)...)
			received := make(chan numberSink)
			go func() { received <- receiveAll(t, server) }()
			inBulk(client).SendAll(batch, bulk.Options{})
			Check(t, client.Close())
			got := <-received

			if _, isTooLarge := errors.AsType[*transport.SizeError](batch[3].Err); !isTooLarge {
				t.Errorf("the large datagram got %v", batch[3].Err)
			}
			if !slices.Equal(got, []int{0, 1, 2, 3, 4}) || time.Since(began) > 100*ms {
				t.Errorf("with a queue of %d, received %v in %v", queueSize, got, time.Since(began))
			}
			late := series(5, 6)
			if inBulk(client).SendAll(late, bulk.Options{}); !errors.Is(late[0].Err, net.ErrClosed) {
				t.Errorf("after Close, a datagram got %v", late[0].Err)
			}
		})
	}
}

func TestReadAndReceiveShareOneQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, simnet.Link{Delay: ms}, nil)
		want := writeNumbers(t, s.Client, 500)
		Check(t, s.Client.Close())
		var got numberSink
		for buf := make([]byte, 2000); ; {
			n, err := s.Server.Read(buf)
			if err != nil {
				break
			}
			got.Add(buf[:n])
			_ = inBulk(s.Server).Receive(&got) // Read meets the same end
		}
		if !slices.Equal(got, want) {
			t.Errorf("received %v", got)
		}
	})
}

// slowSocket stops in the first write that has the datagram numbered stopAt, until resume is closed.
type slowSocket struct {
	*simnet.Socket
	stopAt  uint32
	stopped atomic.Bool
	resume  chan struct{}
}

func (s *slowSocket) WriteBatch(batch []netio.Datagram) (int, error) {
	for _, d := range batch {
		data := d.Data[4*int(d.Data[4]):]
		if len(data) == 1000 && binary.BigEndian.Uint32(data) == s.stopAt && !s.stopped.Swap(true) {
			<-s.resume
		}
	}
	return s.Socket.WriteBatch(batch)
}

// A goroutine may lose its core in the middle of a turn.
func TestATurnHoldsUpItsOwnConnectionAlone(t *testing.T) {
	starts := map[string]func(*transport.Conn){
		"the writer's turn":    func(c *transport.Conn) { inBulk(c).SendAll(series(1, 2), bulk.Options{}) },
		"the send loop's turn": func(c *transport.Conn) { Must(c.Write(numbered(1, 1000))) },
	}
	for name, start := range starts {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				_, a, b := simnet.Pair(1, simnet.Link{Delay: ms})
				socket := &slowSocket{Socket: a, stopAt: 1, resume: make(chan struct{})}
				e, l := simconn.Endpoint(t, socket, nil), Must(simconn.Endpoint(t, b, nil).Listen(nil))
				slow, slowPeer := Must(e.Dial(t.Context(), l.Addr().String(), nil)), Must(l.Accept(t.Context()))
				other, otherPeer := Must(e.Dial(t.Context(), l.Addr().String(), nil)), Must(l.Accept(t.Context()))
				time.Sleep(time.Second)

				go start(slow)
				synctest.Wait()
				inBulk(slow).SendAll(series(2, 3), bulk.Options{})
				inBulk(other).SendAll(series(7, 8), bulk.Options{})
				time.Sleep(10 * ms)
				passed, overtook := otherPeer.Stats().DatagramsReceived, slowPeer.Stats().DatagramsReceived
				if passed != 1 || overtook != 0 {
					t.Errorf("meanwhile %d of the other connection arrived, and %d of the same", passed, overtook)
				}

				close(socket.resume)
				time.Sleep(2 * ms)
				if arrived := slowPeer.Stats().DatagramsReceived; arrived != 2 {
					t.Errorf("%d of 2 arrived straight afterwards", arrived)
				}
				Check(t, slow.Close())
				if got := receiveAll(t, slowPeer); !slices.Equal(got, []int{1, 2}) {
					t.Errorf("received %v", got)
				}
			})
		})
	}
}

// Linux sends a run of one size, with a shorter last, in one pass.
func TestABurstHasItsLongerHeaderLast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lan := simnet.Link{Delay: 100 * time.Microsecond}
		s := simconn.Connect(t, lan, nil)
		go discard(s.Server)
		const burst, dataAck = 4, 4 // the latter is a packet type (RFC 4340 §5.1)
		var acknowledging []int
		lan.Filter = func(d netio.Datagram) bool {
			if data := d.Data[4*int(d.Data[4]):]; len(data) == 1000 && d.Data[8]>>1&0xf == dataAck {
				acknowledging = append(acknowledging, int(binary.BigEndian.Uint32(data)))
			}
			return true
		}
		for n := range 40 {
			if n == 30 {
				s.SetLink(s.A, s.B, lan)
			}
			inBulk(s.Client).SendAll(series(0, burst), bulk.Options{})
			time.Sleep(30 * ms)
		}
		s.SetLink(s.A, s.B, simnet.Link{})
		if !slices.Equal(acknowledging, slices.Repeat([]int{burst - 1}, 10)) {
			t.Errorf("in ten bursts, the acknowledgements were on %v", acknowledging)
		}
	})
}

func TestTheQueueIsShortOnlyWhileThePathIsFast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size, queueSize = 1200, 8 << 20
		s := simconn.Connect(t, simnet.Link{Rate: 4e9, Delay: 100 * time.Microsecond}, nil)
		go discard(s.Server)
		go flood(s.Client, size)
		time.Sleep(130 * ms)
		if queued := size * s.Client.Stats().Queued; queued > 512<<10 {
			t.Errorf("at 4 Gbit/s the queue has %d bytes", queued)
		}
		s.A.SetSendBuffer(200_000)
		s.SetLink(s.A, s.B, simnet.Link{Rate: 100})
		time.Sleep(3 * time.Second)
		if queued := size * s.Client.Stats().Queued; queued < queueSize*9/10 {
			t.Errorf("with the interface stalled, Write blocks at %d bytes", queued)
		}
		s.Client.Abort()
	})
}
