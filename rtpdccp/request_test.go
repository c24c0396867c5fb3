package rtpdccp_test

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func TestEachRequestIsServedOnceDespiteLoss(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCall(t, wan)
		bad := simnet.Link{Delay: 25 * ms, Loss: 0.1, Duplicate: 0.1, Reorder: 0.1, HoldBack: 10 * ms}
		c.SetLink(c.A, c.B, bad)
		c.SetLink(c.B, c.A, bad)
		served := make(chan int, 100)
		go c.receiver.Serve(func(request []byte, reply func([]byte) error) {
			served <- len(request)
			reversed := slices.Clone(request)
			slices.Reverse(reversed)
			if err := reply(reversed); err != nil {
				t.Error(err)
			}
			time.Sleep(2 * time.Second) // a reply that is lost must be repeated meanwhile
		})
		for _, size := range []int{0, 1, 799, 800, 801, 1600, 2403, 5000, 5000, 5000} {
			request := make([]byte, size)
			for i := range request {
				request[i] = byte(i % 251)
			}
			reply := Must(c.sender.Ask(t.Context(), request))
			slices.Reverse(reply)
			if !bytes.Equal(reply, request) || <-served != size || len(served) > 0 {
				t.Fatalf("a request of %d bytes has a reply of %d, and was served %d more times",
					size, len(reply), len(served))
			}
		}
		time.Sleep(3 * time.Second) // until the last has been handled
	})
}

func TestARequestThatCannotBeAnsweredEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCall(t, wan)
		_, err := c.sender.Ask(t.Context(), make([]byte, 64<<10))
		if err == nil || !strings.Contains(err.Error(), "over the limit") {
			t.Errorf("a request of 64 KiB: %v", err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		if _, err := c.sender.Ask(ctx, []byte("anybody?")); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("with a peer that does not serve: %v", err)
		}
		time.AfterFunc(time.Second, c.receiver.Abort)
		if _, err := c.sender.Ask(t.Context(), []byte("anybody?")); err == nil {
			t.Error("a session that has ended gave a reply")
		}
	})
}
