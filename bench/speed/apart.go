package main

import (
	"encoding/json"
	"os"

	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// Go counts allocations by process. So to tell the two ends' apart, each has a process of its own.
const (
	sendingEnd   = "sender"
	receivingEnd = "receiver"
)

// offer measures one end of a stream of frames. A second process answers it, and is the other end.
func (t trial) offer() result {
	other := t
	other.Answers = true
	peer := other.command(must(os.Executable()))
	toPeer, fromPeer := must(peer.StdinPipe()), must(peer.StdoutPipe())
	check(peer.Start())

	offer := must(negotiator.Offer(callConfig(negotiator.DTLSSRTP), videoTrack(h264)))
	check(json.NewEncoder(toPeer).Encode(offer.SDP()))
	var answer []byte
	check(json.NewDecoder(fromPeer).Decode(&answer))
	check(offer.SetAnswer(answer))
	go carryFrames(must(offer.Start(ctx)).Streams()[0], t.End == sendingEnd)
	r := watch(t.Seconds, count)
	check(peer.Process.Kill())
	return r
}

// answer is the end that is not measured, until its input ends.
func (t trial) answer() {
	var offer []byte
	input := json.NewDecoder(os.Stdin)
	check(input.Decode(&offer))
	answer := must(negotiator.Answer(callConfig(negotiator.DTLSSRTP), offer, videoTrack(h264)))
	check(json.NewEncoder(os.Stdout).Encode(answer.SDP()))
	go carryFrames(must(answer.Start(ctx)).Streams()[0], t.End != sendingEnd)
	_ = input.Decode(&offer)
}

// carryFrames writes or reads frames flat out, and counts them as delivered.
func carryFrames(stream *rtpdccp.Stream, sends bool) {
	p := framesBetween(stream, stream)
	if sends {
		drain(func() error { return p.send(nil) })
	} else {
		drain(p.receive)
	}
}
