package main

import (
	"fmt"
	"os"
)

// A benchCase is one thing to measure: a trial or a transfer.
type benchCase interface {
	fmt.Stringer
	// measure runs the case once, with the programs of a build.
	measure(*build) result
	// figures returns those that matter when two commits are compared. A peer's case has none.
	figures() []figure
}

// A row of the table compares cases, of which the first is ours. say is given their results in order.
type row struct {
	name  string
	cases []benchCase
	say   func(r []result) string
}

func (r row) lacksRoot() bool {
	_, usesBadlink := r.cases[0].(transfer)
	return usesBadlink && os.Geteuid() != 0
}

// each returns the trial once for each of the stacks.
func each(t trial, stacks ...string) (cases []benchCase) {
	for _, t.Stack = range stacks {
		cases = append(cases, t)
	}
	return cases
}

var (
	flatOut = trial{Seconds: 3}
	paced   = trial{Seconds: 3, Rate: 10_000}
)

var rows = []row{
	{
		"transport, flat out",
		each(flatOut, "transport", "quic-go", "UDP", "transport, no offload"),
		func(r []result) string {
			return fmt.Sprintf("%.0f packets/s: %.1f× quic-go, %.1f× UDP; %.2f%% lost; %.3f allocations a packet. "+
				"Without offloads %.0f packets/s.",
				r[0].Rate, r[0].Rate/r[1].Rate, r[0].Rate/r[2].Rate, r[0].Lost, r[0].Allocations, r[3].Rate)
		},
	},
	{
		"RTP with DTLS-SRTP, flat out",
		each(flatOut, "RTP with DTLS-SRTP", "pion/webrtc"),
		func(r []result) string {
			return fmt.Sprintf("%.0f packets/s: %.1f× pion/webrtc; %.2f%% lost",
				r[0].Rate, r[0].Rate/r[1].Rate, r[0].Lost)
		},
	},
	{
		"RTP in DTLS records, flat out",
		each(flatOut, "RTP in DTLS records", "pion/dtls"),
		func(r []result) string {
			return fmt.Sprintf("%.0f packets/s: %.1f× pion/dtls/v2 on UDP; %.2f%% lost",
				r[0].Rate, r[0].Rate/r[1].Rate, r[0].Lost)
		},
	},
	{
		"RTP with DTLS-SRTP, 10,000 packets/s",
		each(paced, "RTP with DTLS-SRTP", "pion/webrtc", "quic-go", "gosrt"),
		func(r []result) string {
			return fmt.Sprintf("%.1f µs of CPU a packet: %.2f× pion/webrtc, %.2f× quic-go, %.2f× gosrt",
				r[0].CPU, r[0].CPU/r[1].CPU, r[0].CPU/r[2].CPU, r[0].CPU/r[3].CPU)
		},
	},
	{
		"500 connections, 50 packets/s each",
		each(trial{Seconds: 3, Rate: 50, Connections: 500}, "transport", "quic-go"),
		func(r []result) string {
			return fmt.Sprintf("%.2f%% lost; %.0f%% of a core, %.2f× quic-go; %.0f KiB each, %.2f× quic-go",
				r[0].Lost, r[0].Load, r[0].Load/r[1].Load, r[0].Memory, r[0].Memory/r[1].Memory)
		},
	},
	{
		"10,000 idle connections",
		each(trial{Seconds: 30, Connections: 10_000}, "transport"),
		func(r []result) string {
			return fmt.Sprintf("%.2f%% of a core; %.1f KiB each", r[0].Load, r[0].Memory)
		},
	},
	{
		"ten times the connections, at a tenth of the rate",
		[]benchCase{
			trial{Stack: "transport", Seconds: 3, Rate: 5, Connections: 5000},
			trial{Stack: "transport", Seconds: 3, Rate: 50, Connections: 500},
		},
		func(r []result) string {
			return fmt.Sprintf("%.2f× the CPU a packet, %.2f× the memory a connection; %.2f%% lost",
				r[0].CPU/r[1].CPU, r[0].Memory/r[1].Memory, r[0].Lost)
		},
	},
	{
		"ten times the length, RTP with DTLS-SRTP",
		[]benchCase{trial{Stack: "RTP with DTLS-SRTP", Seconds: 30}, trial{Stack: "RTP with DTLS-SRTP", Seconds: 3}},
		sayGrowth,
	},
	{
		"200 Mbit/s at 100 ms RTT, across badlink",
		[]benchCase{transfer{"--rate 200M --delay 50ms", "--duration 30s"}},
		func(r []result) string { return fmt.Sprintf("%.0f%% used over 30 s", r[0].Load) },
	},
	{
		"ten times the packets in flight, across badlink",
		[]benchCase{
			transfer{"--delay 100ms", "--duration 20s --rate 100M"},
			transfer{"--delay 10ms", "--duration 20s --rate 100M"},
		},
		sayGrowth,
	},
}

func sayGrowth(r []result) string {
	return fmt.Sprintf("%.2f× the CPU a packet, %.2f× the memory", r[0].CPU/r[1].CPU, r[0].Memory/r[1].Memory)
}
