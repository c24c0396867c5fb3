package main

import "slices"

// A result is what one run of a case measured.
type result struct {
	Rate        float64 // packets a second
	Lost        float64 // in % of the packets sent
	CPU         float64 // µs a packet
	Allocations float64 // for each packet
	Load        float64 // in % of a core; across badlink, in % of the link's rate
	Memory      float64 // KiB; with many connections, for each of them
}

// A figure is one field of a result.
type figure struct {
	name     string
	decimals int
	of       func(*result) *float64
}

var (
	packetRate       = figure{"packets/s", 0, func(r *result) *float64 { return &r.Rate }}
	packetsLost      = figure{"% lost", 2, func(r *result) *float64 { return &r.Lost }}
	packetCPU        = figure{"µs of CPU a packet", 2, func(r *result) *float64 { return &r.CPU }}
	allocations      = figure{"allocations a packet", 2, func(r *result) *float64 { return &r.Allocations }}
	frameAllocations = figure{"allocations a frame", 2, allocations.of}
	coreLoad         = figure{"% of a core", 2, func(r *result) *float64 { return &r.Load }}
	viewerLoad       = figure{"% of a core for each viewer", 3, coreLoad.of}
	linkLoad         = figure{"% of the link used", 1, coreLoad.of}
	memoryUsed       = figure{"KiB of memory", 1, func(r *result) *float64 { return &r.Memory }}
)

// spread returns the lowest, the median and the highest value of the figure.
func (f figure) spread(runs []result) (lowest, middle, highest float64) {
	var values []float64
	for _, r := range runs {
		values = append(values, *f.of(&r))
	}
	slices.Sort(values)
	return values[0], values[len(values)/2], values[len(values)-1]
}

// median takes the median of each field by itself.
func median(runs []result) (m result) {
	for _, f := range []figure{packetRate, packetsLost, packetCPU, allocations, coreLoad, memoryUsed} {
		_, *f.of(&m), _ = f.spread(runs)
	}
	return m
}
