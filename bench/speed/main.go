// Command speed measures dccpmedia beside its peers on loopback, and prints the table of
// docs/performance.md. With -against, it measures dccpmedia beside an earlier commit of itself
// instead. Each figure is the median of runs that take turns. PATTERN picks rows by their names.
// Linux only. The rows across badlink need root and GNU time.
//
//	go run -C bench ./speed [-runs N] [-against COMMIT] [PATTERN]
//
// rows.go lists what is measured. A case is a trial on loopback (measure.go) of one of the stacks
// (stacks.go), or a transfer across badlink (longpath.go). build.go builds the programs that run
// the cases, and against.go compares two commits.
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
	runs := flag.Int("runs", 3, "how often to run each trial")
	against := flag.String("against", "", "compare with this `commit` of dccpmedia, and not with the peers")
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
		log.Fatalf("no row's name matches %q", pattern)
	}
	if *against != "" {
		compareWithCommit(chosen, *runs, *against)
	} else {
		compareWithPeers(chosen, *runs)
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

func compareWithPeers(rows []row, runs int) {
	today := workingTree()
	fmt.Println("| case | result |\n| --- | --- |")
	for _, r := range rows {
		if r.lacksRoot() {
			fmt.Printf("| %s | not run: it needs root |\n", r.name)
			continue
		}
		results := make([][]result, len(r.cases))
		for range runs {
			for i, c := range r.cases {
				results[i] = append(results[i], today.measure(c))
			}
		}
		var medians []result
		for _, ofOneCase := range results {
			medians = append(medians, median(ofOneCase))
		}
		fmt.Printf("| %s | %s |\n", r.name, r.say(medians))
	}
}
