package gateway

import "sync"

// brokeOffReason is what subscribers are told when their publisher has failed, and none has taken over.
const brokeOffReason = "the stream's publisher broke off"

// maxCutOff is how many sessions a cutOffList remembers.
const maxCutOff = 4096

// A cutOffList has the latest WebRTC sessions whose stream broke off. A browser cannot tell that from an orderly
// end by its connection, so it asks for the session's URL.
type cutOffList struct {
	mu    sync.Mutex
	ids   map[string]bool
	order []string // the oldest first
}

func (l *cutOffList) add(id string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ids == nil {
		l.ids = map[string]bool{}
	}
	if len(l.order) == maxCutOff {
		delete(l.ids, l.order[0])
		l.order = l.order[1:]
	}
	l.ids[id] = true
	l.order = append(l.order, id)
}

func (l *cutOffList) has(id string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.ids[id]
}
