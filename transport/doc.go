// Package transport is DCCP over UDP (RFC 4340, RFC 6773): connections that
// carry unreliable datagrams under congestion control. It knows nothing of RTP.
//
// [Listen] and [Dial] each open a UDP socket of their own. An [Endpoint] lets
// any number of listeners and connections share one.
//
// A [Conn] is a [net.Conn] that keeps message boundaries. Datagrams may be lost
// or arrive out of order, and none leaves faster than the path's fair rate.
//
// With [Config.Native] it is DCCP straight on IP instead, on Linux.
//
// With [Config.Multipath] a connection outlives its addresses: see [Paths].
package transport
