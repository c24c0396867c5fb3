package multipath

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// When a path dies, its last acknowledgements die with it. Repairing datagrams that
// did arrive would take up the new path's slow start, so the first probe of a silent
// primary has a twin on the standby, whose answer says what came by the primary.

// pathID names a subflow by its Address IDs: the sender's, then the receiver's.
type pathID [2]byte

// reportSpace is for the Ack Vector and Data Dropped options in a report.
const reportSpace = 200

func (f *subflow) id() pathID { return pathID{f.local.id, f.remote.id} }

// named returns another subflow, as the peer names it, or nil.
func (f *subflow) named(id pathID) *subflow {
	return f.s.find(func(other *subflow) bool {
		return other != f && other.established() && other.id() == pathID{id[1], id[0]}
	})
}

// standby returns the subflow that takes over the data of f, or nil.
func (f *subflow) standby() *subflow {
	if f != f.s.primary && !f.flow.Outstanding() {
		return nil
	}
	return f.s.best(func(other *subflow) bool { return other != f })
}

// askAround has the standby ask what arrived on f.
func (f *subflow) askAround() {
	if other := f.standby(); other != nil && f.s.extended && f.flow.Outstanding() {
		other.asksAbout = f
		other.flow.SendSync()
	}
}

func (f *subflow) appendQuery(b wire.Options) wire.Options {
	if about := f.asksAbout; about != nil {
		id := about.id()
		b, f.asksAbout = build(mpExp, []byte{expQuery}, id[:]).appendTo(b), nil
	}
	return b
}

func (f *subflow) appendReport(b wire.Options) wire.Options {
	if about := f.reportsOn; about != nil {
		id := about.id()
		ack, options := about.flow.Report(reportSpace)
		b, f.reportsOn = build(mpExp, []byte{expReport}, id[:], uintBytes(uint64(ack), 6), options).appendTo(b), nil
	}
	return b
}

func (f *subflow) receiveReports(now time.Time, t wire.Type, in *signals) {
	const idSize, ackEnd = len(pathID{}), len(pathID{}) + 6
	switch {
	case t == wire.Sync && len(in.query) == idSize:
		f.reportsOn = f.named(pathID(in.query))
	case t == wire.SyncAck && len(in.report) > ackEnd:
		if about := f.named(pathID(in.report)); about != nil {
			about.flow.ReadReport(now, wire.Seq(wire.Uint(in.report[idSize:ackEnd])), in.report[ackEnd:])
		}
	}
}
