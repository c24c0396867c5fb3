package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/signaling"
	"github.com/dccpmedia/dccpmedia/transport"
)

// ErrReceiverLeft means that Send was cut short from the other end.
var ErrReceiverLeft = errors.New("the receiver ended the call before the end of the stream; its own message says why")

// fileQueue is the size of the send queue for a file without deadlines. Such a queue is always
// full, so it need only hold what is sent during one read of the file.
const fileQueue = 1 << 20

// Send streams in to the peer in real time, or if the call is lossless as fast as it may.
// If ctx ends, so does the stream, in order.
func Send(ctx context.Context, in *Input, peer *Peer) error {
	lossless := peer.Config.RTP.Lossless
	if lossless && !in.live {
		peer.Config.RTP.QueueSize = fileQueue
	}
	in.passWarningsTo(peer.Events.Warning)
	in.start(lossless)
	connected := false
	use := func(session *signaling.Session) error {
		connected = true
		return sendTo(ctx, session, in, peer)
	}
	err := peer.serve(ctx, job{tracks: in.tracks, use: use, idle: in.idle})
	if !connected {
		return explainEnd(err, whileConnecting)
	}
	return err
}

// sendTo streams in one session.
func sendTo(ctx context.Context, session *signaling.Session, in *Input, peer *Peer) error {
	began, lossless := time.Now(), peer.Config.RTP.Lossless
	err := in.play(ctx, session)
	_, isInputFault := errors.AsType[inputError](err)
	// A file that is cut off has nothing more to give, so its stream ends in order. When a pipe or a live source
	// fails, the receiver is to know that the stream broke off.
	var fileFault error
	if isInputFault && in.isFile {
		fileFault = fmt.Errorf("%w; what came before that has been sent", err)
		err = nil
	}
	// Flush even after a fault in the input, since the frames before the fault are good.
	err = cmp.Or(err, session.Flush(ctx))
	if err == nil && lossless {
		err = awaitStored(ctx, session.Session)
	}
	// A live or looped input can only end by an interruption, so for those it is no failure.
	promisedEverything := lossless && !in.live && !in.loops
	if err != nil && ctx.Err() != nil && promisedEverything {
		return cmp.Or(session.Close(), errors.New("interrupted before the receiver had everything"))
	}
	if err == nil || ctx.Err() != nil {
		return cmp.Or(session.Close(), fileFault)
	}
	session.Abort()
	failure := explainEnd(err, whileStreaming)
	isLost := session.Err() != nil || errors.Is(failure, ErrReceiverLeft)
	// A receiver that cannot use the stream aborts as soon as it has seen the tracks, and would again.
	isRejected := abortedByPeer(err) && time.Since(began) < time.Second
	switch {
	case isInputFault || !isLost || isRejected && peer.Call != "":
		return failure
	case lossless && peer.Reconnect:
		return fmt.Errorf("%w; %w", failure, errLosslessBroken)
	case lossless:
		return failure
	default:
		return &interruption{failure: failure}
	}
}

// abortedByPeer reports whether the peer gave up the call. One that has restarted says something else.
func abortedByPeer(err error) bool {
	reset, ok := errors.AsType[*transport.ResetError](err)
	return ok && reset.Remote &&
		(reset.Code == transport.ResetAborted || reset.Code == transport.ResetAbruptMPTermination)
}

// awaitStored waits for the receiver's verdict. Its receipts say only that it has read the frames, and it writes
// the last of them, and the index, after the end of the stream.
func awaitStored(ctx context.Context, session *rtpdccp.Session) error {
	const patience = time.Minute
	silent := errors.New("the receiver has read the whole stream, but has not said in a minute that it is stored")
	ctx, cancel := context.WithTimeoutCause(ctx, patience, silent)
	defer cancel()
	return session.Finish(ctx)
}

// A phase is the part of a call in which it failed.
type phase int

const (
	whileConnecting phase = iota
	whileStreaming
)

// explainEnd returns ErrReceiverLeft if that is what an error means, and otherwise the error.
func explainEnd(err error, when phase) error {
	reset, isReset := errors.AsType[*transport.ResetError](err)
	resetByPeer := isReset && reset.Remote
	if when == whileConnecting {
		// Most Resets in a handshake refuse its terms, and say so themselves. But a receiver that
		// cannot use the stream aborts at once, which may be before this end has finished connecting.
		if abortedByPeer(err) {
			return fmt.Errorf("%w (%w)", ErrReceiverLeft, err)
		}
		return err
	}
	if resetByPeer || errors.Is(err, transport.ErrPeerClosed) || errors.Is(err, net.ErrClosed) {
		return ErrReceiverLeft
	}
	return err
}
