//go:build !portablesockets

package netio

// PortableOnly keeps UDP sockets to the portable calls, even where the host has better ones.
const PortableOnly = false
