package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"
)

// scaled parses a non-negative number with an optional k, M, G or % suffix.
func scaled(s string) (float64, error) {
	v, err := strconv.ParseFloat(strings.NewReplacer("k", "e3", "M", "e6", "G", "e9", "%", "e-2").Replace(s), 64)
	if err != nil || !(v >= 0 && v <= 1e12) {
		return 0, fmt.Errorf("bad number %q", s)
	}
	return v, nil
}

// duration parses a non-negative Go duration; a bare number is milliseconds.
func duration(s string) (time.Duration, error) {
	if _, err := strconv.ParseFloat(s, 64); err == nil {
		s += "ms"
	}
	if d, err := time.ParseDuration(s); err == nil && d >= 0 {
		return d, nil
	}
	return 0, fmt.Errorf("bad duration %q", s)
}

func share(s string) (float64, error) {
	if v, err := scaled(s); err == nil && v <= 1 && (v < 1 || strings.HasSuffix(s, "%")) {
		return v, nil
	}
	return 0, errors.New("want a share such as 1% or 0.01")
}

func rates(s string) (sc schedule, _ error) {
	for i, part := range strings.Split(s, ",") {
		r, t, _ := strings.Cut(part, "@")
		bps, err1 := scaled(r)
		at, err2 := duration(cmp.Or(t, "0"))
		if err1 != nil || err2 != nil || bps < 1e3 || i == 0 && at != 0 || i > 0 && at <= sc[i-1].at {
			return nil, errors.New("want RATE or RATE@0s,RATE@TIME,... with rising times and rates of 1k or more")
		}
		sc = append(sc, step{at, bps})
	}
	return sc, nil
}

// trace reads a Mahimahi trace: each line is the millisecond at which 1500 bytes may pass.
func trace(path string) (sc schedule, _ error) {
	const width = 20 * time.Millisecond
	text, err := os.ReadFile(path)
	for line := range strings.FieldsSeq(string(text)) {
		t, err := duration(line)
		if err != nil || t > 24*time.Hour {
			return nil, fmt.Errorf("bad time %q", line)
		}
		for len(sc) <= int(t/width) {
			sc = append(sc, step{time.Duration(len(sc)) * width, 1e3})
		}
		sc[t/width].bps += 12000 / width.Seconds()
	}
	if err == nil && len(sc) == 0 {
		err = errors.New("the trace is empty")
	}
	return sc, err
}

func option[T any](fs *flag.FlagSet, p *T, name string, parse func(string) (T, error), usage string) {
	fs.Func(name, usage, func(s string) (err error) { *p, err = parse(s); return })
}

// linkFlags defines the flags of one link.
func linkFlags(fs *flag.FlagSet) *config {
	c := &config{queue: 100 * time.Millisecond, bucket: 64e3}
	option(fs, &c.rate, "rate", rates, "A to B: `bit/s`, 10M or 1M@0s,2.5M@20s (default unlimited)")
	option(fs, &c.rate, "trace", trace, "A to B: take the rate from a Mahimahi trace `file`")
	option(fs, &c.queue, "queue", duration, "A to B: drop-tail queue, as `time` at the current rate (default 100ms)")
	option(fs, &c.queueBytes, "queue-bytes", scaled, "A to B: drop-tail queue of this many `bytes` instead")
	option(fs, &c.police, "police", scaled, "A to B: a token bucket drops what exceeds these `bit/s`, with no queue")
	option(fs, &c.bucket, "bucket", scaled, "A to B: the token bucket's depth in `bytes` (default 64k)")
	option(fs, &c.ecn, "ecn", duration, "A to B: mark ECT packets CE if they queue longer than this `time`")
	option(fs, &c.loss, "loss", share, "A to B: `share` of packets lost at random")
	option(fs, &c.lossBack, "loss-back", share, "B to A: `share` of packets lost at random")
	option(fs, &c.reorder, "reorder", share, "A to B: `share` of packets held back 10 ms")
	option(fs, &c.duplicate, "duplicate", share, "A to B: `share` of packets delivered twice")
	option(fs, &c.delay, "delay", duration, "each way: propagation `time`")
	option(fs, &c.jitter, "jitter", duration, "each way: uniform extra delay up to this `time`, order kept")
	fs.Float64Var(&c.burst, "burst", 1, "mean `length` of a run of random losses (1: independent losses)")
	fs.IntVar(&c.mtu, "mtu", 1500, "each way: silently drop IP packets longer than this many `bytes`")
	fs.Func("outage", "each way: drop everything during `START:LEN` (may be repeated)", func(s string) error {
		from, length, _ := strings.Cut(s, ":")
		t, err1 := duration(from)
		d, err2 := duration(length)
		c.outages = append(c.outages, [2]time.Duration{t, t + d})
		return cmp.Or(err1, err2)
	})
	return c
}
