package rtpdccp_test

import (
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/interceptor"
	"github.com/pion/interceptor/pkg/intervalpli"
	"github.com/pion/interceptor/pkg/stats"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

type factory struct{ interceptor.Registry }

func (f *factory) NewInterceptor(id string) (interceptor.Interceptor, error) { return f.Build(id) }

func TestPionsInterceptorsRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var getters []stats.Getter // the sender's, then the receiver's
		counting := Must(stats.NewInterceptor())
		counting.OnNewPeerConnection(func(_ string, g stats.Getter) { getters = append(getters, g) })
		var registry factory
		registry.Add(counting)
		registry.Add(Must(intervalpli.NewReceiverInterceptor(intervalpli.GeneratorInterval(time.Second))))

		c, want := newVideoCall(t, wan, transport.CCID3, &rtpdccp.Config{Interceptors: &registry}), pictures(100, 2500)
		c.lose([]int{40}, nil)
		seen := make(chan stats.Stats, 2)
		time.AfterFunc(7900*ms, func() {
			seen <- *getters[0].Get(c.out.SSRC())
			seen <- *getters[1].Get(c.out.SSRC())
		})
		if got := c.play(t, want, 80*ms); !reflect.DeepEqual(got, want) {
			t.Errorf("%d frames", len(got))
		}
		sent, received := <-seen, <-seen
		// The recorder starts on a goroutine of its own, and may miss the first frames.
		if sent.OutboundRTPStreamStats.PacketsSent < 290 || received.InboundRTPStreamStats.PacketsReceived < 290 ||
			sent.OutboundRTPStreamStats.PLICount < 7 || len(c.out.KeyframeRequests()) == 0 {
			t.Errorf("the sender has %v\nand the receiver %v", sent, received)
		}
	})
}
