package core

import "time"

// This file is what a Flow needs to carry data beside other subflows.

// Unanswered returns how long ago the oldest unacknowledged datagram left, or zero if there is none.
func (f *Flow) Unanswered(now time.Time) time.Duration {
	if !f.Outstanding() {
		return 0
	}
	for seq := f.seqs.gar.Add(1); !seq.After(f.seqs.lastData); seq = seq.Add(1) {
		if p := f.sent.find(seq); p != nil && p.pending {
			return now.Sub(p.at)
		}
	}
	return 0
}

// Progress counts the packets sent, and those up to the newest that is acknowledged.
func (f *Flow) Progress() (sent, acknowledged int64) {
	s := &f.seqs
	return s.gss.Sub(s.iss), s.gar.Sub(s.iss)
}

// ReportOverdue gives the fate Lost to the datagrams that left before a time and have none yet, so that the
// application can send them again. They may only be stuck in a queue, so the CCID is not told.
func (f *Flow) ReportOverdue(before time.Time) {
	h := &f.sent
	for seq := later(h.overdue, h.first); ; seq = seq.Add(1) {
		h.overdue = seq
		p := h.find(seq)
		if p == nil || !p.at.Before(before) {
			return
		}
		if p.pending {
			f.reportFate(p, Lost)
			p.overdue = true
		}
	}
}

// SetShare has the CCID claim only a part of one flow's rate.
func (f *Flow) SetShare(share float64) {
	if f.tx != nil {
		f.tx.SetShare(share)
	}
}
