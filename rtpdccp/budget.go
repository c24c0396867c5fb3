package rtpdccp

import "github.com/dccpmedia/dccpmedia/internal/payload"

// The first stream of a section is one that the application asked for, and has Config.QueueSize to
// itself. The peer alone decides how many further SSRCs there are, so those of a connection share one
// budget. Streams that are not accepted stop growing first, then the packets of the others, and last the
// frames that are being joined, so that none can starve the next.

// maxJoining is what the packets of the largest frame may count for.
const maxJoining = payload.MaxFrame + payload.MaxFrame/4

// holeCost is the memory that one missing packet takes, with the slack of its list.
const holeCost = 128

// room returns how much more the stream may hold of packets, and of a frame.
func (st *Stream) room() (packets, frame int) {
	const unlimited = 1 << 30
	if st.budget == nil {
		return unlimited, unlimited
	}
	queue := st.session.cfg.QueueSize
	if st.unaccepted {
		return queue - *st.budget, 0
	}
	return 2*queue - *st.budget, 2*queue + 2*maxJoining - *st.budget
}

// account follows a change in what the stream holds.
func (st *Stream) account() {
	if st.budget != nil {
		held := st.source.buffer.size + holeCost*len(st.source.holes.list) + st.frames.held
		*st.budget += held - st.held
		st.held = held
	}
}
