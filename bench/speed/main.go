// Command speed measures dccpmedia beside its peers on loopback, and prints the table of
// docs/design/performance.md. With -against, it measures dccpmedia beside an earlier commit of itself
// instead. Each figure is the median of runs that take turns. PATTERN picks rows by their names.
// Linux only. The rows across badlink need root and GNU time, and those of MPEG-TS need ffmpeg and
// srt-live-transmit.
//
//	go run -C bench ./speed [-runs N] [-against COMMIT] [-plot FILE] [PATTERN]
//
// rows.go lists what is measured. A case is a trial on loopback (measure.go) of one of the stacks
// (stacks.go), perhaps with its ends in two processes (apart.go); a transfer across badlink
// (longpath.go); a feed through the command (feed.go); or the gateway's audience (audience.go).
// build.go builds the programs that run the cases, against.go compares two commits, and plot.go draws.
package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"os"
	"regexp"
	"runtime/pprof"
	"slices"
)

func check(err error) {
	if err != nil {
		removeWorkDir()
		log.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func main() {
	runs := flag.Int("runs", 5, "how often to run each trial")
	against := flag.String("against", "", "compare with this `commit` of dccpmedia, and not with the peers")
	plotFile := flag.String("plot", "", "draw the comparison with the peers in this SVG `file`")
	oneTrial := flag.String("trial", "", "run one trial, given as JSON")
	profile := flag.String("cpuprofile", "", "with -trial, write a profile to this file")
	flag.Parse()
	if *runs < 1 {
		log.Fatal("-runs must be at least 1")
	}
	if *oneTrial != "" {
		runTrial(*oneTrial, *profile)
		return
	}

	defer removeWorkDir()
	pattern := must(regexp.Compile(flag.Arg(0)))
	chosen := slices.DeleteFunc(rows, func(r row) bool { return !pattern.MatchString(r.name) })
	if len(chosen) == 0 {
		check(fmt.Errorf("no row's name matches %q", pattern))
	}
	if *against != "" {
		compareWithCommit(chosen, *runs, *against)
		return
	}
	results := compareWithPeers(chosen, *runs)
	if *plotFile != "" {
		check(os.WriteFile(*plotFile, plot(chosen, results), 0o666))
	}
}

// runTrial runs one trial in this process, and prints its result as JSON.
func runTrial(text, profile string) {
	var t trial
	check(json.Unmarshal([]byte(text), &t))
	if profile != "" {
		check(pprof.StartCPUProfile(must(os.Create(profile))))
		defer pprof.StopCPUProfile()
	}
	check(json.NewEncoder(os.Stdout).Encode(t.run()))
}

// compareWithPeers runs every case once in each round, so that a slow minute does not fall on one of them alone.
func compareWithPeers(rows []row, rounds int) map[benchCase][]result {
	today := workingTree()
	runs := map[benchCase][]result{}
	for round := range rounds {
		for _, r := range rows {
			if r.lacks() != "" || round >= r.runs(rounds) {
				continue
			}
			for _, c := range r.cases {
				if len(runs[c]) == round { // some cases are in two rows
					runs[c] = append(runs[c], today.measure(c))
				}
			}
		}
	}

	fmt.Println("| case | result |\n| --- | --- |")
	for _, r := range rows {
		if missing := r.lacks(); missing != "" {
			fmt.Printf("| %s | not run: it needs %s |\n", r.name, missing)
			continue
		}
		var medians []result
		for _, c := range r.cases {
			medians = append(medians, median(runs[c]))
		}
		fmt.Printf("| %s | %s |\n", r.name, r.say(medians))
	}
	return runs
}
