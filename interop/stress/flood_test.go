package stress

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func TestRequestsThatNeverComplete(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const requests, halfOpen = 50_000, 1024
		s := simconn.Connect(t, wan, nil)
		callerSocket, flooder := s.Listen("192.0.2.3:1"), s.Listen("192.0.2.4:1")
		caller := simconn.Endpoint(t, callerSocket, nil)
		var request packet
		s.SetLink(callerSocket, s.B, simnet.Link{Delay: wan.Delay, Filter: func(d netio.Datagram) bool {
			if request == nil {
				request = bytes.Clone(d.Data)
			}
			return true
		}})
		s.SetLink(s.B, callerSocket, wan)
		s.SetLink(s.B, flooder, simnet.Link{Loss: 1})
		call := func() {
			began := time.Now()
			client := Must(caller.Dial(t.Context(), s.B.LocalAddr().String(), nil))
			server := Must(s.Listener.Accept(t.Context()))
			if took := time.Since(began); took != 3*wan.Delay || stream(t, client, server, 10, ms)() > 0 {
				t.Errorf("a new client took %v to connect, or lost data", took)
			}
		}
		call()

		missing := stream(t, s.Client, s.Server, 2000, 5*ms)
		var early float64
		called := make(chan struct{})
		for n := range requests {
			be.PutUint16(request, uint16(1+n))
			Must(flooder.WriteTo(request, s.B.LocalAddr()))
			if n%10 == 0 {
				time.Sleep(ms)
			}
			switch n {
			case requests / 10:
				early = heapMiB()
			case requests / 2:
				go func() { call(); close(called) }()
			}
		}
		<-called
		synctest.Wait()
		late, stats := heapMiB(), s.Server.Stats().Endpoint
		t.Logf("the heap is %.1f MiB after a tenth of the Requests, and %.1f MiB after all", early, late)
		if late > 16 || late > early+1 || stats.Conns != halfOpen+1 || stats.Cookies != requests-halfOpen+1 {
			t.Errorf("the listener has %+v", stats)
		}
		if n := missing(); n > 0 || s.Client.Stats().Lost > 0 {
			t.Errorf("the running stream lost %d datagrams", n)
		}
		time.Sleep(time.Minute)
		if left, conns := heapMiB(), s.Server.Stats().Endpoint.Conns; left > 3 || conns > 0 {
			t.Errorf("a minute later there are %d connections and %.1f MiB", conns, left)
		}
	})
}
