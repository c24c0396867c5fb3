//go:build !unix

package signal

import "syscall"

// limitSegments leaves the size of TCP's packets to the system.
func limitSegments(string, string, syscall.RawConn) error { return nil }
