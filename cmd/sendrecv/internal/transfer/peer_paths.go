package transfer

import (
	"context"
	"slices"
	"sync"

	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// managePaths opens the standby paths of each of a session's connections, and reports
// when its data moves, until stop is called.
func (p *Peer) managePaths(ctx context.Context, session *rtpdccp.Session) (stop func()) {
	var all []transport.Paths
	for _, stream := range session.Streams() {
		media := stream.Media()
		for _, conn := range []rtpdccp.Conn{media.Conn, media.RTCP} {
			if conn != nil && !slices.Contains(all, conn.Paths()) {
				all = append(all, conn.Paths())
			}
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	var work sync.WaitGroup
	for _, paths := range all {
		work.Go(func() { p.addStandbys(ctx, paths) })
	}
	if len(all) > 0 && p.Moved != nil { // the connections move together, so one report is enough
		work.Go(func() { p.reportMoves(ctx, all[0]) })
	}
	return func() {
		cancel()
		work.Wait()
	}
}

func (p *Peer) addStandbys(ctx context.Context, paths transport.Paths) {
	for _, addr := range p.Standby {
		if err := paths.Add(ctx, addr); err != nil && ctx.Err() == nil {
			p.Events.Warning("no standby path for --bind: " + err.Error())
		}
	}
}

func (p *Peer) reportMoves(ctx context.Context, paths transport.Paths) {
	var last transport.Path
	var waitedOn <-chan struct{}
	for {
		changed := paths.Changed()
		if changed == waitedOn {
			return // the connection has ended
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
