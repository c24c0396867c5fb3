//go:build unix

package whip

import "syscall"

// limitSegments keeps a connection's packets, both ways, within an IPv4 MTU of 576. The media
// survives a path that drops larger ones in silence, and TCP as a rule does not.
func limitSegments(_, _ string, c syscall.RawConn) error {
	const segment = 576 - 20 - 20
	return c.Control(func(fd uintptr) {
		_ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_MAXSEG, segment) // most paths work without
	})
}
