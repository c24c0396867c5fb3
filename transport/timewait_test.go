package transport_test

import (
	"testing"
	"testing/synctest"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// RFC 4340 §8.3: whoever receives the Reset refuses the connection's packets for 2MSL,
// which is four minutes, and no longer.
func TestTimeWaitLastsFourMinutes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRawPeer(t, nil)
		Must(r.stack.Listen(nil))
		before := r.gss
		sendFirstRequest := func() {
			r.gss = before
			r.send(rawPacket{kind: request, options: unhex(thinRequest)})
		}
		sendFirstRequest()
		r.expect(response)
		r.send(rawPacket{kind: ack})
		r.expect(ack)
		r.send(rawPacket{kind: reset, word: unhex("02000000")})

		time.Sleep(4*time.Minute - time.Second)
		sendFirstRequest()
		r.expectReset("03")
		time.Sleep(2 * time.Second)
		sendFirstRequest()
		r.expect(response)
	})
}
