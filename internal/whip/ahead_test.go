package whip

import (
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// watchedServer answers any offer, and tells of each connection that it accepts.
func watchedServer(t *testing.T) (target string, accepted chan net.Conn) {
	accepted = make(chan net.Conn, 10)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = w.Write([]byte(r.RemoteAddr))
	}))
	server.Config.ConnState = func(conn net.Conn, state http.ConnState) {
		if state == http.StateNew {
			accepted <- conn
		}
	}
	server.Start()
	t.Cleanup(server.Close)
	return server.Listener.Addr().String(), accepted
}

func TestAnOfferTakesTheConnectionThatWasMadeAhead(t *testing.T) {
	t.Parallel()
	target, accepted := watchedServer(t)
	// The server may have accepted before the caller's dial has returned, which is then given up. So this is
	// tried more than once.
	for range 20 {
		ctx, stop := DialAhead(t.Context(), target, 0)
		early := <-accepted
		time.Sleep(50 * time.Millisecond)
		first, second := Must(Post(ctx, target, "", nil)), Must(Post(ctx, target, "", nil))
		stop()
		if string(first) == early.RemoteAddr().String() && string(second) != string(first) {
			return
		}
		for len(accepted) > 0 {
			<-accepted
		}
	}
	t.Error("the offer always came on a new connection")
}

func TestAConnectionThatTheServerHasClosedIsNotTaken(t *testing.T) {
	t.Parallel()
	target, accepted := watchedServer(t)
	ctx, stop := DialAhead(t.Context(), target, 0)
	defer stop()
	Check(t, (<-accepted).Close())
	if conn := <-ctx.Value(aheadKey{}).(*earlyConn).result; conn != nil {
		t.Error("the connection is still on offer")
	}
	Must(PostOnce(ctx, target, "", nil))
}

func TestAnOfferThatIsReadyAtOnceMakesOneConnection(t *testing.T) {
	t.Parallel()
	target, accepted := watchedServer(t)
	ctx, stop := DialAhead(t.Context(), target, time.Hour)
	Must(Post(ctx, target, "", nil))
	stop()
	if len(accepted) != 1 {
		t.Errorf("there were %d connections", len(accepted))
	}
}
