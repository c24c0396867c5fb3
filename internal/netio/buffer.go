//go:build !usualbuffers

package netio

// bufferSize is what a socket asks of the host: room for a large keyframe.
const bufferSize = 4 << 20
