//go:build usualbuffers

package netio

// bufferSize is the most that Linux grants unless net.core.wmem_max and rmem_max are
// raised. The build tag lets tests meet that limit on a host where they have been.
const bufferSize = 212_992
