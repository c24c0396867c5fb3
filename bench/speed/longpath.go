package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// A transfer runs `sendrecv perf` across badlink.
type transfer struct{ linkFlags, senderFlags string }

func (t transfer) String() string {
	return fmt.Sprintf("badlink %s, perf %s", t.linkFlags, t.senderFlags)
}

func (transfer) figures() []figure { return []figure{linkLoad, packetCPU, memoryUsed} }

// measure gives the link's utilisation as Load, and the CPU and peak memory of both ends together.
func (t transfer) measure(b *build) (r result) {
	dir := tempDir()
	senderUsage, receiverUsage := filepath.Join(dir, "sender"), filepath.Join(dir, "receiver")
	perf := func(usageFile, flags string) string {
		return fmt.Sprintf("/usr/bin/time -f '%%U %%S %%M' -o %s %s perf %s", usageFile, b.sendrecv(), flags)
	}
	flags := append(strings.Fields(t.linkFlags),
		"--a", perf(senderUsage, "--to 10.77.0.2 "+t.senderFlags),
		"--b", perf(receiverUsage, "--listen :6511 --once"))
	var report struct {
		Forward struct{ Utilisation, Packets float64 } `json:"a_to_b"`
	}
	check(json.Unmarshal(output(exec.Command(badlink(), flags...)), &report))
	for _, usageFile := range []string{senderUsage, receiverUsage} {
		var user, system, memory float64
		must(fmt.Sscan(string(must(os.ReadFile(usageFile))), &user, &system, &memory))
		r.CPU += 1e6 * (user + system) / report.Forward.Packets
		r.Memory += memory
	}
	r.Load = 100 * report.Forward.Utilisation
	return r
}
