package rtpdccp_test

import (
	"errors"
	"io"
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// Only a sender report shows that the first packet is missing, and by the time one comes
// the receiver has reported on the later ones.
func TestLosslessLearnsLateThatItsStartIsMissing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, want := newVideoCall(t, wan, transport.CCID3Thin, &rtpdccp.Config{Lossless: true}), pictures(200, 100)
		began, originals := time.Now(), 0
		c.SetLink(c.A, c.B, simnet.Link{Delay: wan.Delay, Filter: func(d netio.Datagram) bool {
			if payloadType(d) == int(h264.PayloadType) {
				originals++
				return originals > 1
			}
			isRTCP := len(carried(d)) > 0 && payloadType(d) < 0
			return !isRTCP || time.Since(began) > 7*time.Second
		}})
		if got := c.play(t, want, 40*ms); !reflect.DeepEqual(got, want) {
			t.Errorf("%d frames of %d", len(got), len(want))
		}
	})
}

func TestABrokenLosslessStreamEndsAtItsFirstHole(t *testing.T) {
	for name, end := range map[string]func(*videoCall){
		"reset":  func(c *videoCall) { c.sender.Abort() },
		"closed": func(c *videoCall) { _ = c.Client.Close() },
	} {
		synctest.Test(t, func(t *testing.T) {
			c := newVideoCall(t, wan, transport.CCID3, &rtpdccp.Config{Lossless: true})
			originals := 0
			c.SetLink(c.A, c.B, simnet.Link{Delay: wan.Delay, Filter: func(d netio.Datagram) bool {
				if payloadType(d) == int(h264.PayloadType) {
					originals++
					return originals != 4
				}
				return payloadType(d) != repairType
			}})
			for _, f := range pictures(30, 100) {
				Check(t, c.out.WriteFrame(f))
			}
			time.Sleep(5 * time.Second)
			end(c)
			read := 0
			_, err := c.in.ReadFrame()
			for ; err == nil; _, err = c.in.ReadFrame() {
				read++
			}
			if read != 3 || errors.Is(err, io.EOF) || originals != 30 {
				t.Errorf("%s: read %d frames of the %d sent, and then: %v", name, read, originals, err)
			}
		})
	}
}
