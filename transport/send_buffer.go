package transport

import (
	"maps"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// sendBuffer shares the socket's send buffer among paths.
//
// The host charges a packet to that one buffer until the packet has left its interface.
// An interface that stalls would fill it, and then nothing could be sent on any other.
// The host does not say whose packets are stuck, but the peers do:
//
//  1. Data may fill only half of the buffer.
//  2. If that half stays full for stallTime, the buffer is stalled. Every path stops
//     sending data, and may send only a few small packets, as trials.
//  3. A path on which the peer acknowledges a trial has got past whatever is stuck. It
//     is cleared, and may use half of the room that is left. If that stalls too, all
//     paths are tried again.
//  4. The stall is over when the buffer is under a quarter full.
type sendBuffer struct {
	// The send loop alone uses these.
	netio.Backlog           // as of the last measure
	stuck         int       // bytes that do not move; zero unless it is stalled
	fullSince     time.Time // since when data has had no room; else zero
	lastStalled   time.Time

	stalled  atomic.Bool  // lets the receive loop skip the lock
	borrowed atomic.Int64 // by the connections that are taking their own turns

	mu      sync.Mutex
	cleared map[netio.Path]bool
	byPath  map[netio.Path]trials
	byLocal map[netip.Addr]trials // a local address stands for its interface
	awaited map[tuple]wire.Seq    // the first trial of each flow
}

// trials counts the packets that were let through in a stall, and are not known to have left.
type trials struct {
	count int
	last  time.Time
}

const (
	// stallTime tells a stall from an interface that is only busy.
	stallTime = 10 * time.Millisecond
	// clearedTime is how long a path stays cleared after a stall. A slow interface with a
	// long queue stalls the buffer again and again, and should not stop the others each time.
	clearedTime = time.Second
	// maxCleared bounds the cleared paths. Past it, they are all tried again.
	maxCleared = 1 << 16

	// A path may send freeTrials at once. After those it waits trialInterval, and twice
	// as long each time.
	freeTrials    = 4
	trialInterval = 100 * time.Millisecond
	// localTrialInterval paces an interface whose trials have used up their share.
	localTrialInterval = time.Second
)

// limit is how full data may make the buffer.
func (s *sendBuffer) limit() int { return s.stuck + (s.Size-s.stuck)/2 }

// full reports whether data must wait, on every path.
func (s *sendBuffer) full() bool { return s.Size > 0 && s.Used >= s.limit() }

// room returns the charge that one batch may add. It reaches a little over the limit,
// so that batches do not shrink to one packet on a busy interface.
func (s *sendBuffer) room() int {
	if s.Size == 0 {
		return netio.Charge(batchBytes) * batchPackets
	}
	return max(s.limit()-s.Used, 0) + max((s.Size-s.stuck)/16, 1)
}

// measure looks at the socket, and reports whether a stall has just begun or ended.
func (s *sendBuffer) measure(socket netio.Socket) (changed bool) {
	s.Backlog = socket.Backlog()
	s.stuck = min(s.stuck, s.Used)
	if s.stalled.Load() && s.Used <= s.Size/4 {
		s.stuck = 0
		s.lastStalled = time.Now()
		s.stalled.Store(false)
		changed = true
	}
	if s.full() && s.fullSince.IsZero() {
		s.fullSince = time.Now()
		if !s.stalled.Load() { // the socket tells only when it is under half full
			socket.AwaitRoom(stallTime)
			s.Backlog = socket.Backlog()
		}
	}
	switch {
	case !s.full():
		s.fullSince = time.Time{}
	case time.Since(s.fullSince) >= stallTime && s.Used < s.Size:
		s.stall()
		changed = true
	}
	return changed
}

// borrow sets room aside for a batch that is not the send loop's, and returns how much. That is none unless the buffer
// stays under a quarter full. The batch then need not wait, and even on top of the send loop's it leaves room for
// trials. Any goroutine may call it.
func (s *sendBuffer) borrow(socket netio.Socket, wanted int) int {
	if s.stalled.Load() {
		return 0
	}
	backlog := socket.Backlog()
	room := min(wanted, backlog.Size/8)
	if backlog.Used+int(s.borrowed.Add(int64(room))) > backlog.Size/4 {
		s.giveBack(room)
		return 0
	}
	return room
}

func (s *sendBuffer) giveBack(room int) { s.borrowed.Add(-int64(room)) }

// stall takes what is in the buffer to be stuck.
func (s *sendBuffer) stall() {
	s.mu.Lock()
	defer s.mu.Unlock()
	// If it is stalled already, the paths that were cleared have filled it further.
	if s.stalled.Load() || time.Since(s.lastStalled) > clearedTime {
		s.cleared = map[netio.Path]bool{}
	}
	if !s.stalled.Load() {
		s.byPath = map[netio.Path]trials{}
		s.byLocal = map[netip.Addr]trials{}
		s.awaited = map[tuple]wire.Seq{}
	}
	s.stuck = s.Used
	s.fullSince = time.Time{}
	s.stalled.Store(true)
}

// suspects reports whether path may be the one that has stalled the buffer.
func (s *sendBuffer) suspects(path netio.Path) bool {
	if !s.stalled.Load() {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.cleared[path]
}

// wantsTrial reports whether a packet should be sent on a suspected path only as a trial.
// That leaves most of the free trials to the packets that the path sends anyway.
func (s *sendBuffer) wantsTrial(now time.Time, path netio.Path) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return now.Sub(s.byPath[path].last) >= trialInterval && s.trialDue(now, path)
}

// trialDue runs under the lock.
func (s *sendBuffer) trialDue(now time.Time, path netio.Path) bool {
	own, local := s.byPath[path], s.byLocal[path.Local]
	const maxDoublings = 10
	if paced := own.count - freeTrials; paced >= 0 && now.Sub(own.last) < trialInterval<<min(paced, maxDoublings) {
		return false
	}
	// However many paths an interface has, their trials must leave room for the others.
	if local.count*netio.Charge(0) < s.Size/8 {
		return true
	}
	return now.Sub(local.last) >= localTrialInterval && s.Used < s.Size-s.Size/4
}

// admits reports whether a packet without data may be sent. One that may not is lost.
func (s *sendBuffer) admits(now time.Time, path netio.Path, packet []byte) bool {
	if !s.suspects(path) {
		return true
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.trialDue(now, path) {
		return false
	}
	s.byPath[path] = trials{s.byPath[path].count + 1, now}
	s.byLocal[path.Local] = trials{s.byLocal[path.Local].count + 1, now}
	var p wire.Packet
	if p.ParseQuote(packet) && !p.Short {
		key := tuple{path, p.SrcPort, p.DstPort}
		if _, ok := s.awaited[key]; !ok {
			s.awaited[key] = p.Seq
		}
	}
	return true
}

// hear clears the path of a packet that acknowledges a trial, or anything sent after it.
func (s *sendBuffer) hear(key tuple, p *wire.Packet) {
	if !s.stalled.Load() || !p.Type.HasAck() {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if trial, ok := s.awaited[key]; !ok || p.Ack.Before(trial) {
		return
	}
	if len(s.cleared) == maxCleared {
		clear(s.cleared)
	}
	s.cleared[key.Path] = true
	local := s.byLocal[key.Local]
	local.count -= s.byPath[key.Path].count
	s.byLocal[key.Local] = local
	delete(s.byPath, key.Path)
	maps.DeleteFunc(s.awaited, func(other tuple, _ wire.Seq) bool { return other.Path == key.Path })
}
