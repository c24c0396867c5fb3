package transfer

import (
	"errors"
	"fmt"
	"io"
	"net"
	"testing"

	"github.com/dccpmedia/dccpmedia/transport"
)

func TestWhichErrorsMeanThatTheReceiverLeft(t *testing.T) {
	byPeer := func(code uint8) error { return &transport.ResetError{Code: code, Remote: true} }
	for _, c := range []struct {
		err                   error
		connecting, streaming bool
	}{
		{byPeer(transport.ResetAborted), true, true},
		{byPeer(transport.ResetAbruptMPTermination), true, true},
		{byPeer(transport.ResetNoConnection), false, true},
		{byPeer(transport.ResetConnectionRefused), false, true},
		{transport.ErrPeerClosed, false, true},
		{net.ErrClosed, false, true},
		{&transport.ResetError{Code: transport.ResetAborted}, false, false},
		{transport.ErrTimeout, false, false},
		{io.ErrUnexpectedEOF, false, false},
	} {
		for when, want := range map[phase]bool{whileConnecting: c.connecting, whileStreaming: c.streaming} {
			got := explainEnd(fmt.Errorf("wrapped: %w", c.err), when)
			if errors.Is(got, ErrReceiverLeft) != want {
				t.Errorf("in phase %d, %q became %q", when, c.err, got)
			}
			if !want && !errors.Is(got, c.err) {
				t.Errorf("in phase %d, %q lost its cause %q", when, got, c.err)
			}
		}
	}
}
