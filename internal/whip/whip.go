// Package whip is the one HTTP exchange that carries an offer and its answer, in the shape
// of WHIP (RFC 9725 §4.2). It does not read the SDP, so it serves DCCP-UDP and WebRTC alike.
//
// server.go reads the request and client.go makes it, in an outage with dial.go. secrets.go keeps a token
// that a server echoes out of errors, and the segment files keep TCP's packets small.
package whip

import "fmt"

const (
	// ContentType is that of both the offer and the answer.
	ContentType = "application/sdp"
	// WarningHeader is where a gateway says what a peer should know of a session that goes ahead.
	WarningHeader = "Gateway-Warning"
	// MaxBody is the size limit of an SDP body. It equals sdpdccp.MaxSize.
	MaxBody = 256 << 10
	// MaxReason is how many bytes of a peer's reason for a refusal are shown.
	MaxReason = 400
)

// Refusal is an HTTP status other than success, with its reason.
type Refusal struct {
	Status int
	Reason string
	// NotYet is set by Post when a gateway says that the stream may be about to start.
	NotYet bool
}

func (r *Refusal) Error() string {
	return fmt.Sprintf("the peer refused the call (HTTP %d): %s", r.Status, r.Reason)
}
