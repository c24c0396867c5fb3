package rtpdccp

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/transport"
)

// requests carries a request to the peer and its reply back, in RTCP. The end that asks repeats its request until it
// has the reply, and the other repeats the reply whenever it sees that request again.
type requests struct {
	asking sync.Mutex    // held for the whole of an Ask
	number atomic.Uint32 // of this end's latest request

	// The latest of each that is whole, and what tells of it.
	peersReply, peersRequest, ownReply atomic.Pointer[message]
	replied, asked, askedAgain         chan struct{}

	mu                       sync.Mutex
	replyParts, requestParts rtpwire.MessageJoiner
}

// A message is a request, or the reply to the request of that number.
type message struct {
	number uint32
	data   []byte
}

func (m *message) hasNumber(number uint32) bool { return m != nil && m.number == number }

func (r *requests) init() {
	r.replied = make(chan struct{}, 1)
	r.asked = make(chan struct{}, 1)
	r.askedAgain = make(chan struct{}, 1)
}

// take runs on a goroutine that reads a connection, so it never waits.
func (r *requests) take(part rtpwire.MessagePart) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case part.IsReply && part.Number == r.number.Load():
		if data, isWhole := r.replyParts.Add(part); isWhole {
			r.peersReply.Store(&message{part.Number, data})
			wake.Nudge(r.replied)
		}
	case part.IsReply: // to a request that was given up
	case r.ownReply.Load().hasNumber(part.Number):
		if part.Index == 0 { // once for each time that the request is repeated
			wake.Nudge(r.askedAgain)
		}
	default:
		if data, isWhole := r.requestParts.Add(part); isWhole {
			r.peersRequest.Store(&message{part.Number, data})
			wake.Nudge(r.asked)
		}
	}
}

// Ask sends a request of under 64 KiB to the peer's [Session.Serve], and returns the reply. Both go in RTCP, by this
// project's convention, so they are protected as the media is. A peer that does not serve never replies, and Ask then
// waits until ctx or the session ends. Concurrent calls take turns.
func (s *Session) Ask(ctx context.Context, request []byte) (reply []byte, _ error) {
	r := &s.requests
	r.asking.Lock()
	defer r.asking.Unlock()
	m := message{r.number.Add(1), request}
	for {
		round, err := s.sendMessage(m, false)
		if err != nil {
			return nil, err
		}
		select {
		case <-r.replied:
		case <-time.After(round):
		case <-s.done:
			return nil, cmp.Or(s.Err(), transport.ErrPeerClosed)
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
		if whole := r.peersReply.Load(); whole.hasNumber(m.number) {
			return whole.data, nil
		}
	}
}

// Serve calls handle once for each of the peer's requests, until the session ends. handle must call reply once, and
// may go on working after that. reply fails for 64 KiB or more. Only one Serve may run, and the negotiator runs
// that one for a call that allows new tracks.
func (s *Session) Serve(handle func(request []byte, reply func([]byte) error)) {
	r := &s.requests
	// Replies are repeated by a goroutine of their own, since handle may be waiting for the peer to act on one.
	var repeating sync.WaitGroup
	defer repeating.Wait()
	repeating.Go(func() {
		for s.awaits(r.askedAgain) {
			_, _ = s.sendMessage(*r.ownReply.Load(), true) // if this fails, so does the session
		}
	})
	var handled *message
	for s.awaits(r.asked) {
		request := r.peersRequest.Load()
		if request == handled {
			continue
		}
		handled = request
		handle(request.data, func(data []byte) error {
			reply := message{request.number, data}
			r.ownReply.Store(&reply)
			_, err := s.sendMessage(reply, true)
			return err
		})
	}
}

// awaits reports false if the session ends first.
func (s *Session) awaits(event <-chan struct{}) bool {
	select {
	case <-event:
		return true
	case <-s.done:
		return false
	}
}

// sendMessage sends each part once, and returns how long a reply may take.
func (s *Session) sendMessage(m message, isReply bool) (round time.Duration, _ error) {
	if len(m.data) > rtpwire.MaxMessage {
		return 0, fmt.Errorf("rtpdccp: a request or reply of %d bytes is over the limit of %d",
			len(m.data), rtpwire.MaxMessage)
	}
	streams := s.Streams()
	if len(streams) == 0 || s.closed.Load() {
		return 0, net.ErrClosed
	}
	st := streams[0]
	state := st.section.state.Load()
	conn := cmp.Or(state.RTCP, state.Conn)
	round = rtpwire.RepairRound(conn.Stats().RTT)
	// Copies must not pile up while the path is down.
	options := transport.SendOptions{Deadline: time.Now().Add(max(round, time.Second))}
	for _, part := range rtpwire.CutMessage(m.number, isReply, m.data) {
		packets := []rtcp.Packet{&rtcp.ReceiverReport{SSRC: st.ssrc}, st.description(st.ssrc), part.Packet(st.ssrc)}
		compound, err := rtcp.Marshal(packets)
		if err == nil {
			err = conn.Send(compound, options)
		}
		if err != nil {
			return 0, err
		}
	}
	return round, nil
}
