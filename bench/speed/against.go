package main

import "fmt"

// compareWithCommit runs the rows' cases of dccpmedia with the working tree and with an earlier commit,
// and prints both figures and their ratio.
func compareWithCommit(rows []row, runs int, commit string) {
	builds := [2]*build{workingTree(), fromHistory(commit)}
	fmt.Printf("| case | figure | today | %[1]s | today / %[1]s |\n| --- | --- | --- | --- | --- |\n", commit)
	measured := map[benchCase]bool{} // some cases are in two rows
	for _, r := range rows {
		if missing := r.lacks(); missing != "" {
			fmt.Printf("| %s | not run: it needs %s | | | |\n", r.name, missing)
			continue
		}
		for _, c := range r.cases {
			if len(c.figures()) == 0 || measured[c] {
				continue
			}
			measured[c] = true
			results := alternate(c, builds, r.runs(runs))
			for _, f := range c.figures() {
				today, earlier := results[0], results[1]
				fmt.Printf("| %v | %s | %s | %s | %s |\n",
					c, f.name, f.format(today), f.format(earlier), f.ratio(today, earlier))
			}
		}
	}
}

// alternate runs a case with each build in turn. They also take turns to go first, so that a machine
// that grows faster or slower favours neither.
func alternate(c benchCase, builds [2]*build, runs int) (results [2][]result) {
	for run := range runs {
		first := run % 2
		for _, i := range []int{first, 1 - first} {
			results[i] = append(results[i], builds[i].measure(c))
		}
	}
	return results
}

// format gives the median and then the range, which shows how much of a difference may be noise.
func (f figure) format(runs []result) string {
	lowest, middle, highest := f.spread(runs)
	return fmt.Sprintf("%.*f (%.*f to %.*f)", f.decimals, middle, f.decimals, lowest, f.decimals, highest)
}

// ratio divides the medians. It gives nothing if the earlier one is too small to be printed.
func (f figure) ratio(today, earlier []result) string {
	const smallest = 0.005
	_, numerator, _ := f.spread(today)
	_, denominator, _ := f.spread(earlier)
	if denominator < smallest {
		return ""
	}
	return fmt.Sprintf("%.2f×", numerator/denominator)
}
