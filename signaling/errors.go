package signaling

import (
	"errors"
	"fmt"

	"github.com/dccpmedia/dccpmedia/internal/whip"
)

// ErrNoPeer is matched by the error for a wait that outlasted Config.Patience: nobody
// answered Dial, or the other end's file did not appear.
var ErrNoPeer = errors.New("the other end did not turn up")

// ErrReplaced is why a Listener with Config.Reconnect has ended a session. Its streams are closed, as
// after Abort.
var ErrReplaced = errors.New("the peer was silent, and a new caller has taken its place")

// noPeerError is ErrNoPeer in words that say what was waited for.
type noPeerError string

func (e noPeerError) Error() string { return string(e) }
func (noPeerError) Unwrap() error   { return ErrNoPeer }

// A RefusedError is the other end's refusal of an offer.
type RefusedError struct {
	// Status is the HTTP status, or zero if the refusal came in a file.
	Status int
	// Reason is in the other end's words, cut short and with secrets hidden. It may hold
	// control characters.
	Reason string
}

func (e *RefusedError) Error() string {
	if e.Status == 0 {
		return fmt.Sprintf("the peer refused the call: %s", e.Reason)
	}
	return (&whip.Refusal{Status: e.Status, Reason: e.Reason}).Error()
}

var errOnHold = errors.New("the peer holds the connection (a=setup:holdconn), and this end makes no further offers")
