package wire

// Seq is a 48-bit sequence or acknowledgement number. Its arithmetic is
// circular (RFC 4340 §3.1), so never compare two with < or >.
type Seq uint64

// MaxSeq is the last number before the sequence space wraps.
const MaxSeq Seq = 1<<48 - 1

// Add returns the number n packets after s; n may be negative.
func (s Seq) Add(n int64) Seq { return (s + Seq(n)) & MaxSeq }

// Sub returns the signed distance from t to s, the short way round.
func (s Seq) Sub(t Seq) int64 { return int64(s-t) << 16 >> 16 }

// Before reports whether s precedes t.
func (s Seq) Before(t Seq) bool { return s.Sub(t) < 0 }

// After reports whether s follows t.
func (s Seq) After(t Seq) bool { return s.Sub(t) > 0 }

// In reports whether s lies in the window that runs upward from lo to hi. The
// window is empty if hi precedes lo.
func (s Seq) In(lo, hi Seq) bool { return int64((s-lo)&MaxSeq) <= hi.Sub(lo) }

// Extend widens the 24-bit number s to the 48-bit number that is nearest to
// ref (RFC 4340 §7.6).
func (s Seq) Extend(ref Seq) Seq { return ref.Add(int64(s-ref) << 40 >> 40) }
