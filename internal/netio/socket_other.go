//go:build !linux

package netio

import (
	"errors"
	"net"

	"github.com/pion/logging"
)

func newKernelSocket(*net.UDPConn, logging.LeveledLogger) (Socket, error) {
	return nil, errors.ErrUnsupported
}

func newPlainKernelSocket(*net.UDPConn) (Socket, error) { return nil, errors.ErrUnsupported }

// NewInbox works only on Linux.
func NewInbox(*net.UDPConn) (Inbox, error) { return nil, errors.ErrUnsupported }
