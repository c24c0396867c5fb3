package rtpdccp_test

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// slowToAbort stands for a goroutine that loses the CPU just before it resets a connection.
type slowToAbort struct{ rtpdccp.Conn }

func (c slowToAbort) Abort() {
	time.Sleep(time.Second)
	c.Conn.Abort()
}

// A lossless sender takes an orderly end to mean that the receiver has stored the stream.
func TestAnAbortNeverReachesThePeerAsAnOrderlyEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pair := simconn.Connect(t, wan, nil)
		start := func(conn rtpdccp.Conn) *rtpdccp.Session {
			video := rtpdccp.Media{Kind: "video", Send: &h264, Receive: []rtpdccp.Codec{h264}, Conn: conn}
			return Must(rtpdccp.NewSession(nil, video))
		}
		sender, receiver := start(pair.Client), start(slowToAbort{pair.Server})
		defer sender.Abort()
		receiver.Abort()
		if err := sender.Finish(t.Context()); !errors.As(err, new(*transport.ResetError)) {
			t.Errorf("got %v, want the reset", err)
		}
	})
}
