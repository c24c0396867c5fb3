//go:build !unix

package whip

import "syscall"

// limitSegments leaves the size of TCP's packets to the system.
func limitSegments(string, string, syscall.RawConn) error { return nil }
