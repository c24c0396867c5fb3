// Command speed measures dccpmedia beside its peers on loopback, and prints the table of
// docs/performance.md. Each figure is the median of runs that take turns. Linux only. The rows
// across badlink need root and GNU time.
//
//	go run -C bench ./speed [-runs N] [PATTERN]
package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"regexp"
	"runtime/pprof"
	"slices"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func (t trial) command() *exec.Cmd {
	cmd := exec.Command(must(os.Executable()), "-trial", string(must(json.Marshal(t))))
	cmd.Stderr = os.Stderr
	return cmd
}

// A row compares trials, of which the first is ours.
type row struct {
	name   string
	trials []trial
	say    func(r []result) string
}

func each(t trial, stacks ...string) (trials []trial) {
	for _, t.Stack = range stacks {
		trials = append(trials, t)
	}
	return trials
}

var (
	flatOut, paced = trial{Seconds: 3}, trial{Seconds: 3, Rate: 10_000}

	rows = []row{
		{"transport, flat out", each(flatOut, "transport", "quic-go", "UDP", "transport, no offload"), func(r []result) string {
			return fmt.Sprintf("%.0f packets/s: %.1f× quic-go, %.1f× UDP; %.2f%% lost; %.3f allocations a packet. Without offloads %.0f packets/s.",
				r[0].Rate, r[0].Rate/r[1].Rate, r[0].Rate/r[2].Rate, r[0].Lost, r[0].Allocations, r[3].Rate)
		}},
		{"RTP with DTLS-SRTP, flat out", each(flatOut, "RTP with DTLS-SRTP", "pion/webrtc"), func(r []result) string {
			return fmt.Sprintf("%.0f packets/s: %.1f× pion/webrtc; %.2f%% lost", r[0].Rate, r[0].Rate/r[1].Rate, r[0].Lost)
		}},
		{"RTP in DTLS records, flat out", each(flatOut, "RTP in DTLS records", "pion/dtls"), func(r []result) string {
			return fmt.Sprintf("%.0f packets/s: %.1f× pion/dtls/v2 on UDP; %.2f%% lost", r[0].Rate, r[0].Rate/r[1].Rate, r[0].Lost)
		}},
		{"RTP with DTLS-SRTP, 10,000 packets/s", each(paced, "RTP with DTLS-SRTP", "pion/webrtc", "quic-go", "gosrt"), func(r []result) string {
			return fmt.Sprintf("%.1f µs of CPU a packet: %.2f× pion/webrtc, %.2f× quic-go, %.2f× gosrt", r[0].CPU, r[0].CPU/r[1].CPU, r[0].CPU/r[2].CPU, r[0].CPU/r[3].CPU)
		}},
		{"500 connections, 50 packets/s each", each(trial{Seconds: 3, Rate: 50, Connections: 500}, "transport", "quic-go"), func(r []result) string {
			return fmt.Sprintf("%.2f%% lost; %.0f%% of a core, %.2f× quic-go; %.0f KiB each, %.2f× quic-go", r[0].Lost, r[0].Load, r[0].Load/r[1].Load, r[0].Memory, r[0].Memory/r[1].Memory)
		}},
		{"10,000 idle connections", each(trial{Seconds: 30, Connections: 10_000}, "transport"), func(r []result) string {
			return fmt.Sprintf("%.2f%% of a core; %.1f KiB each", r[0].Load, r[0].Memory)
		}},
		{"ten times the connections, at a tenth of the rate", []trial{{"transport", 5, 5000, 3, ""}, {"transport", 50, 500, 3, ""}}, func(r []result) string {
			return fmt.Sprintf("%.2f× the CPU a packet, %.2f× the memory a connection; %.2f%% lost", r[0].CPU/r[1].CPU, r[0].Memory/r[1].Memory, r[0].Lost)
		}},
		{"ten times the length, RTP with DTLS-SRTP", append(each(trial{Seconds: 30}, "RTP with DTLS-SRTP"), each(flatOut, "RTP with DTLS-SRTP")...), func(r []result) string {
			return fmt.Sprintf("%.2f× the CPU a packet, %.2f× the memory", r[0].CPU/r[1].CPU, r[0].Memory/r[1].Memory)
		}},
	}
)

func median(runs []result) (m result) {
	fields := func(r *result) []*float64 {
		return []*float64{&r.Rate, &r.Lost, &r.CPU, &r.Allocations, &r.Load, &r.Memory}
	}
	for i, field := range fields(&m) {
		var values []float64
		for _, r := range runs {
			values = append(values, *fields(&r)[i])
		}
		slices.Sort(values)
		*field = values[len(values)/2]
	}
	return m
}

// apart runs the trial in a process of its own.
func (t trial) apart() (r result) {
	check(json.Unmarshal(must(t.command().Output()), &r))
	return r
}

// measure runs the cases in turn, and returns the medians of each.
func measure[Case trial | path](cases []Case, runs int, run func(Case) result) (medians []result) {
	all := make([][]result, len(cases))
	for range runs {
		for i, c := range cases {
			got := run(c)
			log.Printf("%+v: %.2f", c, got)
			all[i] = append(all[i], got)
		}
	}
	for _, results := range all {
		medians = append(medians, median(results))
	}
	return medians
}

func main() {
	runs := flag.Int("runs", 3, "how often to run each trial")
	one, profile := flag.String("trial", "", "run one trial, given as JSON"), flag.String("cpuprofile", "", "with -trial, write a profile to this file")
	flag.Parse()
	if *runs < 1 {
		log.Fatal("-runs must be at least 1")
	}
	if *one != "" {
		var t trial
		check(json.Unmarshal([]byte(*one), &t))
		if *profile != "" {
			check(pprof.StartCPUProfile(must(os.Create(*profile))))
			defer pprof.StopCPUProfile()
		}
		check(json.NewEncoder(os.Stdout).Encode(t.run()))
		return
	}
	fmt.Println("| case | result |\n| --- | --- |")
	pattern := must(regexp.Compile(flag.Arg(0)))
	for _, r := range rows {
		if pattern.MatchString(r.name) {
			fmt.Printf("| %s | %s |\n", r.name, r.say(measure(r.trials, *runs, trial.apart)))
		}
	}
	for _, r := range pathRows {
		switch {
		case !pattern.MatchString(r.name):
		case os.Geteuid() != 0:
			fmt.Printf("| %s | not run: it needs root |\n", r.name)
		default:
			fmt.Printf("| %s | %s |\n", r.name, r.say(measure(r.paths, *runs, path.run)))
		}
	}
}
