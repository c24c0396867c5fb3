package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/report"
	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/transfer"
)

// monitorFlags ask for records of a call.
type monitorFlags struct {
	stats, report string
	metrics       string
	force         bool
}

func (f *monitorFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.stats, "stats", "",
		"write a line of JSON each second and a final one to `FILE`; - is standard error")
	flags.StringVar(&f.report, "report", "", "write a self-contained page of plots to `FILE.html`")
	flags.Func("metrics", "serve Prometheus metrics at http://`[HOST]:PORT`/metrics", func(address string) error {
		f.metrics = address
		if checkAddress("metrics", address, true) != nil {
			return errors.New("it is not [HOST]:PORT, as in 127.0.0.1:9100")
		}
		return nil
	})
	flags.BoolVar(&f.force, "force", false, "overwrite files that exist")
	_ = cmd.MarkFlagFilename("report", "html") // it fails only for a flag that is not there
}

// monitor claims the files of the records. They must differ from each other, and from the paths in media.
func (f *monitorFlags) monitor(c *console, media ...string) (m *monitor, err error) {
	m = &monitor{console: c, summary: c.logf, metricsAddress: f.metrics}
	if f.report == transfer.Pipe {
		return nil, errors.New("--report needs the name of a file")
	}
	if f.report != "" {
		m.page, err = f.claim(f.report, report.PageStart, append(media, f.stats))
		if err != nil {
			return nil, fmt.Errorf("--report: %w", err)
		}
	}
	if f.stats == transfer.Pipe {
		m.stats = logWriter{c}
	} else if f.stats != "" {
		m.stats, err = f.claim(f.stats, `{"time":`, media)
		if err != nil {
			return nil, fmt.Errorf("--stats: %w", err)
		}
	}
	return m, nil
}

// claim checks that a record can be written to path. A file that begins with ownStart is the
// record of an earlier run, and is replaced even without --force.
func (f *monitorFlags) claim(path, ownStart string, others []string) (*transfer.File, error) {
	if slices.ContainsFunc(others, func(other string) bool { return sameFile(path, other) }) {
		return nil, errInUse(path)
	}
	info, err := os.Stat(path)
	isOldRecord := err == nil && info.Mode().IsRegular() && beginsLike(path, ownStart)
	return transfer.Claim(path, f.force || isOldRecord)
}

// sameFile reports whether two paths name one regular file, which need not exist yet.
func sameFile(a, b string) bool {
	infoA, err := os.Stat(a)
	if err != nil {
		return filepath.Clean(a) == filepath.Clean(b)
	}
	infoB, err := os.Stat(b)
	return err == nil && infoA.Mode().IsRegular() && os.SameFile(infoA, infoB)
}

func errInUse(path string) error {
	return fmt.Errorf("%s is named twice, and would be overwritten; name another file", path)
}

// beginsLike reports whether a file agrees with start, as far as both go.
func beginsLike(path, start string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	head, err := io.ReadAll(io.LimitReader(file, int64(len(start))))
	return err == nil && strings.HasPrefix(start, string(head))
}
