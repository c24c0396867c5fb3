package transfer

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func TestPatternsExpandAsDateWould(t *testing.T) {
	at := time.Date(2027, time.February, 3, 4, 5, 6, 0, time.UTC)
	for pattern, want := range map[string]string{ // from date -u -d @1801627506 +PATTERN
		"%Y%m%d-%H%M%S":        "20270203-040506",
		"%F %T %z %Z":          "2027-02-03 04:05:06 +0000 UTC",
		"%y %j %a %b %s 100%%": "27 034 Wed Feb 1801627506 100%",
		"Jan2006-%d":           "Jan2006-7",
		"%d-%03d":              "03-007",
	} {
		if got, err := expand(pattern, at, 7); err != nil || got != want {
			t.Errorf("%q became %q, want %q: %v", pattern, got, want, err)
		}
	}
	for _, pattern := range []string{"a%q.ts", "a.ts%", "%0d.ts"} {
		err := OutputOptions{Segment: time.Second}.Check(pattern)
		if err == nil || !strings.Contains(err.Error(), "%F") {
			t.Errorf("%q: %v", pattern, err)
		}
	}
}

func TestASeriesOverwritesNothingUnasked(t *testing.T) {
	for _, c := range []struct {
		path    string
		options OutputOptions
		want    []string
	}{
		{"a.ts", OutputOptions{Numbered: true}, []string{"a_0003.ts", "a_0004.ts"}},
		{"a.ts", OutputOptions{Numbered: true, Force: true}, []string{"a.ts", "a_0003.ts"}},
		{"a.ts", OutputOptions{Segment: time.Second, Force: true}, []string{"a_0001.ts", "a_0003.ts"}},
		{"%Y.ts", OutputOptions{Segment: time.Second}, []string{"2027.ts", "2027_0002.ts"}},
	} {
		dir := t.TempDir()
		for _, name := range []string{"a.ts", "a_0002.ts"} {
			Check(t, os.WriteFile(filepath.Join(dir, name), []byte("old"), 0o666))
		}
		s := &series{path: filepath.Join(dir, c.path), options: c.options}
		var got []string
		for range c.want {
			s.latest = Must(s.claimNext(time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC))).path
			got = append(got, filepath.Base(s.latest))
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s with %+v gives %v, want %v", c.path, c.options, got, c.want)
		}
	}
}
