//go:build !linux

package netio

import (
	"errors"
	"fmt"

	"github.com/pion/logging"
)

// OpenRaw works only on Linux.
func OpenRaw(_, _ string, _ logging.LeveledLogger) (RawSocket, error) {
	return nil, fmt.Errorf("native DCCP needs Linux: %w", errors.ErrUnsupported)
}
