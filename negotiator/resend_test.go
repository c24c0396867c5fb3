package negotiator_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/interceptor"
	"github.com/pion/rtp"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// resender is an interceptor that sends each packet a second time, under the same sequence number.
type resender struct {
	interceptor.NoOp
	resent int
}

func (r *resender) NewInterceptor(string) (interceptor.Interceptor, error) { return r, nil }

func (r *resender) BindLocalStream(_ *interceptor.StreamInfo, next interceptor.RTPWriter) interceptor.RTPWriter {
	return interceptor.RTPWriterFunc(func(h *rtp.Header, payload []byte, a interceptor.Attributes) (int, error) {
		if _, err := next.Write(h, payload, a); err != nil {
			return 0, err
		}
		r.resent++
		return next.Write(h, payload, a)
	})
}

// SRTP cannot protect a sequence number twice, but that must cost only the copy.
func TestAPacketThatAnInterceptorResendsEndsNoSession(t *testing.T) {
	const frames = 5
	for _, mode := range modes {
		t.Run(string(mode), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := newPair(t)
				p.use(mode)
				r := &resender{}
				p.offering.RTP.Interceptors = r
				offer, answer := p.negotiate(t, video)
				sessions := mustStart(t, offer, answer)
				out, in := sessions[0].Streams()[0], sessions[1].Streams()[0]
				for i := range frames {
					frame := keyframe
					frame.PTS = time.Duration(i) * 40 * time.Millisecond
					Check(t, out.WriteFrame(frame))
					got, err := in.ReadFrame()
					if err != nil || got.PTS != frame.PTS {
						t.Fatalf("frame %d arrives with the time %v: %v", i, got.PTS, err)
					}
				}
				Check(t, sessions[0].Close())
				if r.resent != frames {
					t.Errorf("the interceptor resent %d packets, want %d", r.resent, frames)
				}
			})
		})
	}
}
