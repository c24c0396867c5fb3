//go:build !linux

package udpts

import "syscall"

func socketDrops(syscall.Conn) (drops uint64, ok bool) { return 0, false }
