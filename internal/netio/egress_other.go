//go:build !linux

package netio

import (
	"errors"
	"fmt"
	"net/netip"
)

// EgressFor leaves the choice to the host.
func EgressFor(Path) Egress { return Egress{} }

// Uplinks fails, since only Linux is asked for its routes.
func Uplinks(netip.Addr) ([]Uplink, error) {
	return nil, fmt.Errorf("choosing an interface needs Linux: %w", errors.ErrUnsupported)
}
