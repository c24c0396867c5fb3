package whip

import (
	"context"
	"net"
	"testing"
	"testing/synctest"
	"time"
)

func TestAnEagerDialSoonNoticesTheEndOfAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const outage, roundTrip = 3200 * time.Millisecond, 1200 * time.Millisecond
		began := time.Now()
		dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
			var reply <-chan time.Time
			if time.Since(began) >= outage {
				reply = time.After(roundTrip)
			}
			select {
			case <-reply:
				conn, _ := net.Pipe()
				return conn, nil
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		}
		_, err := dialEagerly(t.Context(), dial)(t.Context(), "tcp", "peer")
		if late := time.Since(began) - outage - roundTrip; err != nil || late < 0 || late > 500*time.Millisecond {
			t.Errorf("it connected %v after it first could have: %v", late, err)
		}
	})
}
