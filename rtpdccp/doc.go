// Package rtpdccp runs an RTP session on DCCP connections (RFC 5762): streams of
// packets or of whole frames, reordering, repair and RTCP.
//
// Most programs get their [Session] from the negotiator package.
package rtpdccp

// How the files fit together
//
// The rules of RTP are in two engines, internal/rtp/send and internal/rtp/recv. This package puts the API, the
// locks and the goroutines around them.
//
// A Session (session.go, close.go, update.go) has media sections (section.go), and each of those has Streams
// (stream.go). A stream is an outbound half around a send.Sender (outbound.go, lossreport.go), an inbound half
// around a recv.Receiver (inbound.go, budget.go), and a reader that makes frames (reader.go).
//
// The streams that share a connection are a bundle (bundle.go). For each of its connections one goroutine
// writes (writer.go, burst.go, report.go), and one reads and hands the packets to the router (intake.go, router.go,
// router_rtcp.go). Both move many packets at a time (conn_bulk.go). A further goroutine follows the transport's
// fates, and path.go keeps the transport's figures.
// request.go carries requests and replies between the two applications.
//
// Each half of each stream has its own lock, and none is held while a frame is cut, joined or encrypted. The
// session's lock guards only which sections, streams and bundles there are. Locks are taken in this order:
// a router's, the session's, a path monitor's, a half's, and then any other.
