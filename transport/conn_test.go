package transport_test

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/simnet"
	"github.com/dccpmedia/dccpmedia/transport"
)

var wan = simnet.Link{Delay: 25 * ms}

func TestCloseAfterTheLastWriteLosesNothing(t *testing.T) {
	for _, serverSends := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			s := connect(t, simnet.Link{Delay: 25 * ms, Duplicate: 0.05, Reorder: 0.05, HoldBack: ms}, nil)
			from, to := s.client, s.server
			if serverSends {
				from, to = to, from
			}
			for n := range 500 {
				must(from.Write(numbered(n, 1000)))
			}
			check(t, from.Close())
			time.Sleep(time.Minute) // a slow reader
			got := must(readAll(to))
			if slices.Sort(got); len(got) != 500 || len(slices.Compact(got)) != 500 {
				t.Errorf("read %d datagrams, want 500 different ones", len(got))
			}
			if _, err := to.Write(nil); !errors.Is(err, transport.ErrPeerClosed) {
				t.Errorf("Write after the peer's close: %v", err)
			}
		})
	}
}

func TestCloseWithoutFeedbackIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := connect(t, wan, &transport.Config{QueueSize: 100_000, Linger: 3 * time.Second})
		s.SetLink(s.b, s.a, simnet.Link{Loss: 1})
		go flood(s.client, 1000)
		time.Sleep(time.Second)
		start := time.Now()
		err := s.client.Close()
		if took := time.Since(start); took != 3*time.Second || !errors.Is(err, os.ErrDeadlineExceeded) || s.client.Stats().Unsent == 0 {
			t.Errorf("Close took %v, returned %v, and counts %d unsent", took, err, s.client.Stats().Unsent)
		}
	})
}

func TestAbortResetsThePeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := connect(t, wan, nil)
		s.client.Abort()
		var reset *transport.ResetError
		if _, err := readAll(s.server); !errors.As(err, &reset) || reset.Code != 2 || !reset.Remote {
			t.Errorf("the peer reads %v", err)
		}
		if _, err := s.client.Read(nil); !errors.Is(err, net.ErrClosed) {
			t.Errorf("Read after Abort: %v", err)
		}
	})
}

func TestDatagramSizes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := connect(t, wan, nil)
		limit := s.client.MaxPacketSize()
		var tooBig *transport.SizeError
		if _, err := s.client.Write(make([]byte, limit+1)); !errors.As(err, &tooBig) || tooBig.Max != limit || limit < 1400 || limit > 1456 {
			t.Errorf("with a limit of %d: %v", limit, err)
		}
		buf := make([]byte, 2000)
		for _, size := range []int{limit, 0, 1} {
			must(s.client.Write(buf[:size]))
			if n := must(s.server.Read(buf)); n != size {
				t.Errorf("wrote %d bytes and read %d", size, n)
			}
		}
		must(s.client.Write(buf[:10]))
		if n, err := s.server.Read(buf[:4]); n != 4 || !errors.Is(err, io.ErrShortBuffer) {
			t.Errorf("a short buffer gives %d, %v", n, err)
		}
	})
}

func TestDeadlines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := connect(t, wan, &transport.Config{QueueSize: 2000})
		start := time.Now()
		check(t, s.client.SetDeadline(start.Add(time.Hour)))
		check(t, s.client.SetDeadline(start.Add(time.Second)))
		var timeout net.Error
		if _, err := s.client.Read(nil); !errors.As(err, &timeout) || !timeout.Timeout() || time.Since(start) != time.Second {
			t.Errorf("Read gave %v after %v", err, time.Since(start))
		}
		if _, err := s.client.Write(nil); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("Write after its deadline: %v", err)
		}
		check(t, s.client.SetDeadline(time.Time{}))
		must(s.server.Write(nil))
		must(s.client.Read(nil))
	})
}

func TestWaitWritableKeepsTheQueueShort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := connect(t, simnet.Link{Rate: 2e6, Delay: 25 * ms, Queue: 50 * ms}, nil)
		go discard(s.server)
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		defer cancel()
		for s.client.WaitWritable(ctx) == nil {
			must(s.client.Write(make([]byte, 1200)))
			if queued := s.client.Stats().Queued; queued > 2 {
				t.Fatalf("%d datagrams wait", queued)
			}
		}
		if used := float64(s.server.Stats().BytesReceived) * 8 / 10 / 2e6; used < 0.8 {
			t.Errorf("only %.0f%% of the link is used", 100*used)
		}
	})
}

func TestAReaderThatStopsBoundsMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := connect(t, simnet.Link{Rate: 2e6, Delay: 25 * ms, Queue: 50 * ms}, &transport.Config{QueueSize: 100_000})
		go flood(s.client, 996)
		time.Sleep(20 * time.Second)
		if got := s.server.Stats(); got.DatagramsReceived != 100 || got.Overflow == 0 || s.client.Stats().Queued > 100 {
			t.Errorf("the reader has %+v, and the writer queues %d", got, s.client.Stats().Queued)
		}
		go discard(s.server)
		time.Sleep(2 * time.Minute)
		if got := s.server.Stats().DatagramsReceived; got < 1000 {
			t.Errorf("%d datagrams after the reader came back", got)
		}
	})
}

func TestOneDirectionCut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := connect(t, wan, &transport.Config{Timeout: 5 * time.Second})
		time.Sleep(time.Hour) // idle is not dead
		s.SetLink(s.a, s.b, simnet.Link{Loss: 1})
		start := time.Now()
		_, serverErr := readAll(s.server)
		_, clientErr := readAll(s.client)
		if !errors.Is(serverErr, transport.ErrTimeout) || clientErr == nil || time.Since(start) > 5*time.Second+50*ms {
			t.Errorf("after %v the server has %v, and the client %v", time.Since(start), serverErr, clientErr)
		}
	})
}

func TestAnOutageIsSurvived(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		link := simnet.Link{Rate: 50e6, Delay: 25 * ms, Queue: 50 * ms}
		s := connect(t, link, smallQueue)
		go flood(s.client, 1200)
		go discard(s.server)
		time.Sleep(3 * time.Second)
		s.SetLink(s.a, s.b, simnet.Link{Loss: 1})
		time.Sleep(4 * time.Second)
		s.SetLink(s.a, s.b, link)
		time.Sleep(5 * time.Second)
		before := s.server.Stats().BytesReceived
		time.Sleep(time.Second)
		if rate := 8 * float64(s.server.Stats().BytesReceived-before); rate < 25e6 {
			t.Errorf("%.1f Mbit/s, 5 s after the outage", rate/1e6)
		}
	})
}
