// Package gate holds back the frames that cannot be decoded after others have gone missing. Senders use it
// to shed, and receivers to keep damaged pictures from coming out.
package gate

// A Gate sees a stream's frames in decoding order. Once it is shut it lets nothing through until a keyframe.
//
// In an open GOP, the frames that follow a keyframe in decoding order but are shown before it also refer to
// the group before. That group is incomplete when the keyframe opens the gate, so these leading frames are
// held back as well.
//
// T is any measure of presentation time. The zero value is open.
type Gate[T ~int64] struct {
	shut         bool
	skipsLeading bool
	openedAt     T // the presentation time of the keyframe that opened the gate
}

// Shut says that a frame which others may refer to is missing.
func (g *Gate[T]) Shut() { g.shut = true }

// IsShut reports whether nothing can pass until a keyframe.
func (g *Gate[T]) IsShut() bool { return g.shut }

// Blocks reports whether a frame would be held back. It changes nothing.
func (g *Gate[T]) Blocks(keyframe bool, shownAt T) bool {
	isLeading := g.skipsLeading && shownAt < g.openedAt
	return !keyframe && (g.shut || isLeading)
}

// Admit takes the next frame, and reports whether it passes.
func (g *Gate[T]) Admit(keyframe bool, shownAt T) bool {
	if g.Blocks(keyframe, shownAt) {
		return false
	}
	// Leading frames come straight after their keyframe, so any frame that passes ends them.
	*g = Gate[T]{skipsLeading: g.shut, openedAt: shownAt}
	return true
}
