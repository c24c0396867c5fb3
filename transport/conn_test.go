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

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

var wan = simnet.Link{Delay: 25 * ms}

func TestCloseAfterTheLastWriteLosesNothing(t *testing.T) {
	for _, serverSends := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			s := simconn.Connect(t, simnet.Link{Delay: 25 * ms, Duplicate: 0.05, Reorder: 0.05, HoldBack: ms}, nil)
			from, to := s.Client, s.Server
			if serverSends {
				from, to = to, from
			}
			for n := range 500 {
				Must(from.Write(numbered(n, 1000)))
			}
			Check(t, from.Close())
			time.Sleep(time.Minute) // a slow reader
			got := Must(readAll(to))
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
		s := simconn.Connect(t, wan, &transport.Config{QueueSize: 100_000, Linger: 3 * time.Second})
		s.SetLink(s.B, s.A, simnet.Link{Loss: 1})
		go flood(s.Client, 1000)
		time.Sleep(time.Second)
		start := time.Now()
		err := s.Client.Close()
		if took := time.Since(start); took != 3*time.Second || !errors.Is(err, os.ErrDeadlineExceeded) ||
			s.Client.Stats().Unsent == 0 {
			t.Errorf("Close took %v, returned %v, and counts %d unsent", took, err, s.Client.Stats().Unsent)
		}
	})
}

func TestAbortResetsThePeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, wan, nil)
		s.Client.Abort()
		var reset *transport.ResetError
		if _, err := readAll(s.Server); !errors.As(err, &reset) || reset.Code != 2 || !reset.Remote {
			t.Errorf("the peer reads %v", err)
		}
		if _, err := s.Client.Read(nil); !errors.Is(err, net.ErrClosed) {
			t.Errorf("Read after Abort: %v", err)
		}
	})
}

func TestDatagramSizes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, wan, nil)
		limit := s.Client.MaxPacketSize()
		var tooBig *transport.SizeError
		if _, err := s.Client.Write(make([]byte, limit+1)); !errors.As(err, &tooBig) || tooBig.Max != limit ||
			limit < 1400 || limit > 1456 {
			t.Errorf("with a limit of %d: %v", limit, err)
		}
		buf := make([]byte, 2000)
		for _, size := range []int{limit, 0, 1} {
			Must(s.Client.Write(buf[:size]))
			if n := Must(s.Server.Read(buf)); n != size {
				t.Errorf("wrote %d bytes and read %d", size, n)
			}
		}
		Must(s.Client.Write(buf[:10]))
		if n, err := s.Server.Read(buf[:4]); n != 4 || !errors.Is(err, io.ErrShortBuffer) {
			t.Errorf("a short buffer gives %d, %v", n, err)
		}
	})
}

func TestDeadlines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, wan, &transport.Config{QueueSize: 2000})
		start := time.Now()
		Check(t, s.Client.SetDeadline(start.Add(time.Hour)))
		Check(t, s.Client.SetDeadline(start.Add(time.Second)))
		var timeout net.Error
		if _, err := s.Client.Read(nil); !errors.As(err, &timeout) || !timeout.Timeout() ||
			time.Since(start) != time.Second {
			t.Errorf("Read gave %v after %v", err, time.Since(start))
		}
		synctest.Wait()
		if _, err := s.Client.Write(nil); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("Write after its deadline: %v", err)
		}
		Check(t, s.Client.SetDeadline(time.Time{}))
		Must(s.Server.Write(nil))
		Must(s.Client.Read(nil))
	})
}

func TestWaitWritableKeepsTheQueueShort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, simnet.Link{Rate: 2e6, Delay: 25 * ms, Queue: 50 * ms}, nil)
		go discard(s.Server)
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		defer cancel()
		for s.Client.WaitWritable(ctx) == nil {
			Must(s.Client.Write(make([]byte, 1200)))
			if queued := s.Client.Stats().Queued; queued > 2 {
				t.Fatalf("%d datagrams wait", queued)
			}
		}
		if used := float64(s.Server.Stats().BytesReceived) * 8 / 10 / 2e6; used < 0.8 {
			t.Errorf("only %.0f%% of the link is used", 100*used)
		}
	})
}

func TestAReaderThatStopsBoundsMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, simnet.Link{Rate: 2e6, Delay: 25 * ms, Queue: 50 * ms},
			&transport.Config{QueueSize: 100_000})
		go flood(s.Client, 996)
		time.Sleep(20 * time.Second)
		if got := s.Server.Stats(); got.DatagramsReceived != 100 || got.Overflow == 0 || s.Client.Stats().Queued > 100 {
			t.Errorf("the reader has %+v, and the writer queues %d", got, s.Client.Stats().Queued)
		}
		go discard(s.Server)
		time.Sleep(2 * time.Minute)
		if got := s.Server.Stats().DatagramsReceived; got < 1000 {
			t.Errorf("%d datagrams after the reader came back", got)
		}
	})
}

func TestOneDirectionCut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, wan, &transport.Config{Timeout: 5 * time.Second})
		time.Sleep(time.Hour) // idle is not dead
		s.SetLink(s.A, s.B, simnet.Link{Loss: 1})
		start := time.Now()
		_, serverErr := readAll(s.Server)
		_, clientErr := readAll(s.Client)
		if !errors.Is(serverErr, transport.ErrTimeout) || clientErr == nil || time.Since(start) > 5*time.Second+50*ms {
			t.Errorf("after %v the server has %v, and the client %v", time.Since(start), serverErr, clientErr)
		}
	})
}

func TestAnOutageIsSurvived(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		link := simnet.Link{Rate: 50e6, Delay: 25 * ms, Queue: 50 * ms}
		s := simconn.Connect(t, link, smallQueue)
		go flood(s.Client, 1200)
		go discard(s.Server)
		time.Sleep(3 * time.Second)
		s.SetLink(s.A, s.B, simnet.Link{Loss: 1})
		time.Sleep(4 * time.Second)
		s.SetLink(s.A, s.B, link)
		time.Sleep(5 * time.Second)
		before := s.Server.Stats().BytesReceived
		time.Sleep(time.Second)
		if rate := 8 * float64(s.Server.Stats().BytesReceived-before); rate < 25e6 {
			t.Errorf("%.1f Mbit/s, 5 s after the outage", rate/1e6)
		}
	})
}
