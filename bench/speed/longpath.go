package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
)

// pathRows run `sendrecv perf` across badlink, from the folder of the bench module.
var pathRows = []struct {
	name  string
	paths []path
	say   func(r []result) string
}{
	{"200 Mbit/s at 100 ms RTT, across badlink", []path{{"--rate 200M --delay 50ms", "--duration 30s"}}, func(r []result) string {
		return fmt.Sprintf("%.0f%% used over 30 s", r[0].Load)
	}},
	{"ten times the packets in flight, across badlink", []path{
		{"--delay 100ms", "--duration 20s --rate 100M"}, {"--delay 10ms", "--duration 20s --rate 100M"},
	}, func(r []result) string {
		return fmt.Sprintf("%.2f× the CPU a packet, %.2f× the memory", r[0].CPU/r[1].CPU, r[0].Memory/r[1].Memory)
	}},
}

// A path is the flags of the link and of the sender.
type path struct{ link, load string }

// run gives the link's utilisation as Load, and the CPU and peak memory of both ends together.
func (p path) run() (r result) {
	bin := must(os.MkdirTemp("", "speed"))
	defer os.RemoveAll(bin)
	check(exec.Command("go", "build", "-o", bin, "./badlink").Run())
	check(exec.Command("go", "build", "-C", "..", "-o", bin, "./cmd/sendrecv").Run())
	end := func(name, flags string) string {
		return fmt.Sprintf("/usr/bin/time -f '%%U %%S %%M' -o %[1]s/%[2]s %[1]s/sendrecv perf %[3]s", bin, name, flags)
	}
	flags := append(strings.Fields(p.link), "--a", end("a", "--to 10.77.0.2 "+p.load), "--b", end("b", "--listen :6511 --once"))
	var report struct {
		Forward struct{ Utilisation, Packets float64 } `json:"a_to_b"`
	}
	check(json.Unmarshal(must(exec.Command(bin+"/badlink", flags...).Output()), &report))
	for _, name := range []string{"a", "b"} {
		var user, system, memory float64
		must(fmt.Sscan(string(must(os.ReadFile(bin+"/"+name))), &user, &system, &memory))
		r.CPU, r.Memory = r.CPU+1e6*(user+system)/report.Forward.Packets, r.Memory+memory
	}
	r.Load = 100 * report.Forward.Utilisation
	return r
}
