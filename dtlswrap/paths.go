package dtlswrap

import (
	"bytes"
	"crypto/sha256"
	"slices"

	"github.com/dccpmedia/dccpmedia/transport"
)

// Multipath's own keys cross in clear, so a secret is exported from the handshake
// (RFC 5705) for transport.Paths.SetSecret. A label that starts with EXPERIMENTAL needs no registration.
const (
	pathLabel      = "EXPERIMENTAL-dccpmedia-paths"
	pathSecretSize = sha256.Size
)

// Paths returns the connection's addresses. A new path, and any request to change
// one, must prove that it holds this connection's keys.
func (c *Conn) Paths() transport.Paths { return c.conn.Paths() }

// pathSecretOf derives the same secret at both ends from the keys of SDES.
func pathSecretOf(ours, theirs SRTPKey) []byte {
	keys := [][]byte{ours.Value, theirs.Value}
	slices.SortFunc(keys, bytes.Compare)
	sum := sha256.Sum256(slices.Concat([]byte(pathLabel), keys[0], keys[1]))
	return sum[:]
}
