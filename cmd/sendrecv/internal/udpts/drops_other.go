//go:build !linux

package udpts

import "net"

func socketDrops(*net.UDPConn) (drops uint64, ok bool) { return 0, false }
