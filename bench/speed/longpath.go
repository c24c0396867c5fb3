package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
)

const longPathName = "200 Mbit/s at 100 ms RTT, across badlink"

// longPath runs in the folder of the bench module.
func longPath(runs int) string {
	if os.Geteuid() != 0 {
		return "not run: it needs root"
	}
	bin := must(os.MkdirTemp("", "speed"))
	defer os.RemoveAll(bin)
	check(exec.Command("go", "build", "-o", bin, "./badlink").Run())
	check(exec.Command("go", "build", "-C", "..", "-o", bin, "./cmd/sendrecv").Run())
	var used []float64
	for range runs {
		var report struct {
			Forward struct{ Utilisation float64 } `json:"a_to_b"`
		}
		check(json.Unmarshal(must(exec.Command(bin+"/badlink", "--rate", "200M", "--delay", "50ms",
			"--a", bin+"/sendrecv perf --to 10.77.0.2 --duration 30s", "--b", bin+"/sendrecv perf --listen :6511 --once").Output()), &report))
		used = append(used, report.Forward.Utilisation)
	}
	slices.Sort(used)
	return fmt.Sprintf("%.0f%% used over 30 s", 100*used[runs/2])
}
