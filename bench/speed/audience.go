package main

import (
	"encoding/json"
	"fmt"
	"os/exec"
)

// fanout is always the working tree's.
var fanout = builder(".", "./fanout")

// An audience watches one stream of 2 Mbit/s through a relay, by way of bench/fanout.
type audience struct {
	over    string // as in fanout's flag
	viewers int
}

func (a audience) String() string { return fmt.Sprintf("%d viewers over %s", a.viewers, a.over) }

// figures gives none, since fanout is not built from history.
func (audience) figures() []figure { return nil }

// measure gives the relay's CPU for each viewer as Load, and counts frames in Lost.
func (a audience) measure(*build) result {
	var report struct{ Due, Received, Cores float64 }
	cmd := exec.Command(fanout(), "-json", "-time=4s", "-over="+a.over, fmt.Sprint("-subscribers=", a.viewers))
	check(json.Unmarshal(output(cmd), &report))
	return result{Load: 100 * report.Cores / float64(a.viewers), Lost: 100 * (1 - report.Received/report.Due)}
}
