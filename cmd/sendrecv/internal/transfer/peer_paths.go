package transfer

import (
	"context"
	"slices"
	"sync"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/uplink"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// connections returns each of a session's connections once.
func connections(session *rtpdccp.Session) (all []rtpdccp.Conn) {
	for _, stream := range session.Streams() {
		media := stream.Media()
		for _, conn := range []rtpdccp.Conn{media.Conn, media.RTCP} {
			isSame := func(other rtpdccp.Conn) bool { return other.Paths() == conn.Paths() }
			if conn != nil && !slices.ContainsFunc(all, isSame) {
				all = append(all, conn)
			}
		}
	}
	return all
}

// Paths returns the paths of each of a session's connections.
func Paths(session *rtpdccp.Session) (all []transport.Paths) {
	for _, conn := range connections(session) {
		all = append(all, conn.Paths())
	}
	return all
}

// managePaths opens the further paths of each of a session's connections, and reports
// when its data moves, until stop is called.
func (p *Peer) managePaths(ctx context.Context, session *rtpdccp.Session) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var work sync.WaitGroup
	for i, conn := range connections(session) {
		// The connections fare alike, so the first one's reports are enough.
		events := uplink.Events{Inform: func(string) {}, Warn: func(string) {}}
		if i == 0 {
			events = uplink.Events{Inform: p.Events.Waiting, Warn: p.Events.Warning}
		}
		if i == 0 && p.Moved != nil {
			work.Go(func() { p.reportMoves(ctx, conn) })
		}
		work.Go(func() { p.Uplinks.Follow(ctx, conn, events) })
	}
	return func() {
		cancel()
		work.Wait()
	}
}

func (p *Peer) reportMoves(ctx context.Context, conn rtpdccp.Conn) {
	paths := conn.Paths()
	var last transport.Path
	var waitedOn <-chan struct{}
	for {
		changed := paths.Changed()
		hasEnded := changed == waitedOn
		if hasEnded || conn.Stats().Bonded { // a bonded stream is on all its paths
			return
		}
		waitedOn = changed
		for _, path := range paths.List() {
			if path.State != transport.PathPrimary {
				continue
			}
			if last.Remote.IsValid() && (path.Local != last.Local || path.Remote != last.Remote) {
				p.Moved(path)
			}
			last = path
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return
		}
	}
}
