package main

import (
	"fmt"
	"os"
	"os/exec"
	"time"
)

// A benchCase is one thing to measure: a trial, a transfer, a feed or an audience.
type benchCase interface {
	fmt.Stringer
	// measure runs the case once, with the programs of a build.
	measure(*build) result
	// figures returns those that matter when two commits are compared. A peer's case has none.
	figures() []figure
}

// A row of the table compares cases, of which the first is ours. say is given their results in order.
type row struct {
	name    string
	cases   []benchCase
	say     func(r []result) string
	plotted figure // if any
	// isLong has it run only once, since each of its cases already averages over a long time.
	isLong bool
}

// lacks returns what the row needs and this machine has not, if anything.
func (r row) lacks() string {
	switch r.cases[0].(type) {
	case transfer:
		if os.Geteuid() != 0 {
			return "root"
		}
	case feed:
		for _, program := range []string{"ffmpeg", srtProgram} {
			if _, err := exec.LookPath(program); err != nil {
				return program
			}
		}
	}
	return ""
}

func (r row) runs(asked int) int {
	if r.isLong {
		return 1
	}
	return asked
}

// each returns the trial once for each of the stacks.
func each(t trial, stacks ...string) (cases []benchCase) {
	for _, t.Stack = range stacks {
		cases = append(cases, t)
	}
	return cases
}

const (
	frameStack = "frames with DTLS-SRTP"
	rtpStack   = "RTP with DTLS-SRTP"
	liveStack  = "transport, live CCID"
	// srtLatency is SRT's default.
	srtLatency = 120 * time.Millisecond
)

var (
	flatOut     = trial{Seconds: 2}
	paced       = trial{Seconds: 2, Rate: 10_000}
	connections = trial{Seconds: 2, Rate: 50, Connections: 500}
	ourFeed     = feed{ourProgram, 40, srtLatency}
	ourAudience = audience{"dccp", 500}
)

var rows = []row{
	{
		name:  "frames with DTLS-SRTP, flat out",
		cases: each(flatOut, frameStack, "pion/webrtc", floorStack),
		say: func(r []result) string {
			return fmt.Sprintf("%s. The floor has %.1f× pion/webrtc", sayRate("pion/webrtc")(r), r[2].Rate/r[1].Rate)
		},
		plotted: packetRate,
	},
	{
		name: "allocations for a frame",
		cases: []benchCase{
			trial{Stack: frameStack, Seconds: 1, End: sendingEnd},
			trial{Stack: frameStack, Seconds: 1, End: receivingEnd},
		},
		say: func(r []result) string {
			return fmt.Sprintf("%.2f at the sender and %.2f at the receiver, for %d packets' worth",
				r[0].Allocations, r[1].Allocations, packetsInFrame)
		},
	},
	{
		name:    "RTP with DTLS-SRTP, flat out",
		cases:   each(flatOut, rtpStack, "pion/webrtc"),
		say:     sayRate("pion/webrtc"),
		plotted: packetRate,
	},
	{
		name:  "RTP in DTLS records, flat out",
		cases: each(flatOut, "RTP in DTLS records", "pion/dtls"),
		say:   sayRate("pion/dtls/v2 on UDP"),
	},
	{
		name:  "encrypted, 10,000 packets/s",
		cases: each(paced, rtpStack, frameStack, "pion/webrtc", "quic-go", "gosrt", floorStack),
		say: func(r []result) string {
			return fmt.Sprintf("%.1f µs of CPU a packet: %.2f× pion/webrtc, %.2f× quic-go, %.2f× gosrt. "+
				"As frames %.1f µs: %.2f× pion/webrtc. The floor takes %.2f× pion/webrtc",
				r[0].CPU, r[0].CPU/r[2].CPU, r[0].CPU/r[3].CPU, r[0].CPU/r[4].CPU,
				r[1].CPU, r[1].CPU/r[2].CPU, r[5].CPU/r[2].CPU)
		},
		plotted: packetCPU,
	},
	{
		// The live CCID doubles its rate five times a second, and so takes two seconds to reach gigabits.
		name:  "transport, flat out",
		cases: each(trial{Seconds: 2, RunUp: 2}, "transport", liveStack, "quic-go", "UDP", "transport, no offload"),
		say: func(r []result) string {
			return fmt.Sprintf("%s; %.1f× UDP. The live CCID has %.2f× that rate, and no offloads %.2f×",
				sayRate("quic-go")([]result{r[0], r[2]}), r[0].Rate/r[3].Rate, r[1].Rate/r[0].Rate, r[4].Rate/r[0].Rate)
		},
		plotted: packetRate,
	},
	{
		name:  "send and recv, MPEG-TS from UDP to UDP",
		cases: []benchCase{ourFeed, feed{srtProgram, 40, srtLatency}},
		say: func(r []result) string {
			return fmt.Sprintf("%.1f%% of a core: %.2f× two srt-live-transmit; %.2f%% lost, and %.2f%% by SRT",
				r[0].Load, r[0].Load/r[1].Load, r[0].Lost, r[1].Lost)
		},
		plotted: coreLoad,
	},
	{
		// The peer has fewer viewers, so that two cores can keep up with them and with it.
		name:  "gateway, viewers of 2 Mbit/s",
		cases: []benchCase{ourAudience, audience{"pion", 100}},
		say: func(r []result) string {
			return fmt.Sprintf("%.3f%% of a core each: %.2f× a pion/webrtc relay; "+
				"%.3f%% of frames lost, and %.3f%% by pion",
				r[0].Load, r[0].Load/r[1].Load, r[0].Lost, r[1].Lost)
		},
		plotted: viewerLoad,
	},
	{
		name:  "500 connections, 50 packets/s each",
		cases: each(connections, "transport", "quic-go"),
		say: func(r []result) string {
			return fmt.Sprintf("%.2f%% lost; %.0f%% of a core, %.2f× quic-go; %.0f KiB each, %.2f× quic-go",
				r[0].Lost, r[0].Load, r[0].Load/r[1].Load, r[0].Memory, r[0].Memory/r[1].Memory)
		},
	},
	{
		name:  "10,000 idle connections",
		cases: each(trial{Seconds: 30, Connections: 10_000}, "transport"),
		say: func(r []result) string {
			return fmt.Sprintf("%.2f%% of a core; %.1f KiB each", r[0].Load, r[0].Memory)
		},
		isLong: true,
	},
	{
		name:   "200 Mbit/s at 100 ms RTT, across badlink",
		cases:  []benchCase{transfer{"--rate 200M --delay 50ms", "--duration 30s"}},
		say:    func(r []result) string { return fmt.Sprintf("%.0f%% used over 30 s", r[0].Load) },
		isLong: true,
	},
	{
		name:  "ten times the bitrate",
		cases: []benchCase{ourFeed, feed{ourProgram, 4, srtLatency}},
		say:   sayCost,
	},
	{
		name:  "ten times the latency",
		cases: []benchCase{feed{ourProgram, 40, 10 * srtLatency}, ourFeed},
		say:   sayCost,
	},
	{
		name: "ten times the RTT, across badlink",
		cases: []benchCase{
			transfer{"--delay 100ms", "--duration 8s --rate 100M"},
			transfer{"--delay 10ms", "--duration 4s --rate 100M"},
		},
		say: sayGrowth,
	},
	{
		name:  "ten times the viewers",
		cases: []benchCase{ourAudience, audience{"dccp", 50}},
		say:   func(r []result) string { return fmt.Sprintf("%.2f× the CPU a packet", r[0].Load/r[1].Load) },
	},
	{
		name: "ten times the connections, at a tenth of the rate",
		cases: append(each(trial{Seconds: 2, Rate: 5, Connections: 5000}, "transport"),
			each(connections, "transport")...),
		say: func(r []result) string { return sayGrowth(r) + " a connection" },
	},
	{
		name:   "ten times the length",
		cases:  append(each(trial{Seconds: 20}, rtpStack), each(flatOut, rtpStack)...),
		say:    sayGrowth,
		isLong: true,
	},
}

func sayRate(peer string) func(r []result) string {
	return func(r []result) string {
		return fmt.Sprintf("%.0f packets/s: %.1f× %s; %.2f%% lost; %.2f allocations a packet",
			r[0].Rate, r[0].Rate/r[1].Rate, peer, r[0].Lost, r[0].Allocations)
	}
}

func sayCost(r []result) string {
	return fmt.Sprintf("%.2f%% lost; %.2f× the CPU a packet", r[0].Lost, r[0].CPU/r[1].CPU)
}

func sayGrowth(r []result) string {
	return fmt.Sprintf("%.2f× the CPU a packet, %.2f× the memory", r[0].CPU/r[1].CPU, r[0].Memory/r[1].Memory)
}
