// Package gateway passes media between DCCP-UDP and WebRTC, without transcoding.
//
// A [Bridge] adds a DCCP-UDP leg to a program that has its own pion PeerConnections. A
// [Server] is a whole relay: named streams, which peers of either kind publish and
// subscribe to over HTTP. [Listen] runs it alone, and [New] returns it as a handler for a
// program's own HTTP server. The program can also [Server.Publish] and [Server.Subscribe].
//
// Both are translators in the sense of RFC 5762 §4.4, and work on whole frames. So each
// leg has its own packet size, payload types, SSRCs and repair, while presentation times,
// rotation, keyframe requests and the target bitrate cross over. The codecs are H.264,
// H.265, VP8, VP9, AV1 and Opus, and between DCCP-UDP peers also AAC. There is no
// simulcast.
//
// # How the files fit together
//
// server.go opens the ports, with the settings of config.go. A request comes in by route.go, and passes
// access.go, which takes the stream tokens of token.go. page.go builds the pages from the folder page, list.go
// lists the streams, and metrics.go counts.
//
// An offer (session.go) makes a peer (peer.go): the publisher of a stream (stream.go), or a subscriber with its
// own queue (subscriber.go). replay.go keeps frames for late subscribers. pull.go publishes from an upstream
// gateway, takeover.go hands a stream from one publisher to the next, and cutoff.go remembers who lost theirs.
// new_tracks.go passes on the tracks that a publisher adds.
// publication.go and subscription.go are peers in the program itself, and viewer.go writes a subscription to HTTP.
//
// A peer's connection is a leg (leg.go), over DCCP-UDP (dccp_*.go) or WebRTC (webrtc_*.go). Each leg gives a
// source of frames or a sink for them for every track (track.go), and codec.go matches their codecs. A Bridge
// (bridge.go) joins one source to one sink, without a server.
package gateway
