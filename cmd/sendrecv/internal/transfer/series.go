package transfer

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/dccpmedia/dccpmedia/media"
)

// A series is the files of a recording that may need more than one. It passes over any name that is taken.
type series struct {
	out     *Output
	path    string
	options OutputOptions
	number  int    // of the latest file, from 1
	latest  string // its path
}

// createSeries tries the first name, so that a mistake shows at once.
func createSeries(out *Output, path string, o OutputOptions) (sinkStarter, error) {
	s := &series{out: out, path: path, options: o}
	if _, err := s.claimNext(time.Now()); err != nil {
		return nil, err
	}
	s.number = 0
	out.isSeries = true
	out.segment = o.Segment
	return s.startNext, nil
}

// startNext is a sinkStarter that begins another file each time.
func (s *series) startNext(tracks []media.Track, warn func(string)) (frameSink, []int, error) {
	numberBefore := s.number
	file, err := s.claimNext(time.Now())
	if err != nil {
		return nil, nil, err
	}
	sink, kept, err := containerStarter(file.writer(), s.options.format(s.path))(tracks, warn)
	if err != nil {
		s.number = numberBefore
		return nil, nil, unfitError{err}
	}
	s.latest = file.path
	s.out.name = file.path
	if s.options.Began != nil {
		s.options.Began(file.path)
	}
	return fileSink{sink, file}, kept, nil
}

func (s *series) claimNext(now time.Time) (*File, error) {
	if s.number == 0 && s.options.Force && s.options.Segment == 0 {
		s.number++
		return Claim(s.path, true)
	}
	for {
		s.number++
		path := s.name(now, s.number)
		hasNoNumber := path == s.name(now, s.number+1)
		if hasNoNumber && s.isTaken(path) {
			path = withNumber(path, s.number)
		}
		if s.isTaken(path) {
			continue
		}
		if filepath.Dir(path) != filepath.Dir(s.path) { // the pattern names folders too
			if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
				return nil, err
			}
		}
		return Claim(path, false)
	}
}

// isTaken counts the latest file too, which appears only with its first write.
func (s *series) isTaken(path string) bool {
	_, err := os.Lstat(path)
	return err == nil || path == s.latest
}

// name returns what to call the file of that number, if it begins now.
func (s *series) name(now time.Time, number int) string {
	switch {
	case s.options.Segment > 0 && strings.Contains(s.path, "%"):
		name, _ := expand(s.path, now, number) // the pattern has been checked
		return name
	case s.options.Segment == 0 && number == 1:
		return s.path
	default:
		return withNumber(s.path, number)
	}
}

// withNumber makes a name that sorts after path.
func withNumber(path string, number int) string {
	extension := filepath.Ext(path)
	return fmt.Sprintf("%s_%04d%s", strings.TrimSuffix(path, extension), number, extension)
}

var directives = regexp.MustCompile(`%(0[1-9]d|.|$)`)

// timeLayouts are the directives of strftime that suit a file's name.
var timeLayouts = map[string]string{
	"%Y": "2006", "%y": "06", "%m": "01", "%b": "Jan", "%d": "02", "%j": "002", "%a": "Mon", "%F": "2006-01-02",
	"%H": "15", "%M": "04", "%S": "05", "%T": "15:04:05", "%z": "-0700", "%Z": "MST",
}

// expand fills in a pattern. The number goes where printf's %03d is, or a %d that stands alone.
func expand(pattern string, now time.Time, number int) (name string, err error) {
	isAlone := len(directives.FindAllString(pattern, 2)) == 1
	name = directives.ReplaceAllStringFunc(pattern, func(directive string) string {
		switch {
		case directive == "%%":
			return "%"
		case directive == "%s":
			return fmt.Sprint(now.Unix())
		case directive == "%d" && isAlone, len(directive) == len("%03d") && directive[1] == '0':
			return fmt.Sprintf(directive, number)
		case timeLayouts[directive] == "":
			err = fmt.Errorf("the name %s has %s, which is neither a number, as in %%03d, "+
				"nor one of strftime's %%Y %%y %%m %%b %%d %%j %%a %%F %%H %%M %%S %%T %%s %%z %%Z", pattern, directive)
		}
		return now.Format(timeLayouts[directive])
	})
	return name, err
}

// isPlainFile reports whether path is a regular file, or could become one.
func isPlainFile(path string) bool {
	info, err := os.Stat(path)
	return path != Pipe && (errors.Is(err, fs.ErrNotExist) || err == nil && info.Mode().IsRegular())
}

// checkSegment finds the mistakes in the use of Segment.
func (o OutputOptions) checkSegment(path string) error {
	switch {
	case o.Segment == 0:
		return nil
	case o.Segment < 0:
		return errors.New("--segment cannot be negative")
	case outputKindOf(path, o) != nil || !isPlainFile(path):
		return errors.New("--segment needs the name of a file to record to")
	default:
		_, err := expand(path, time.Time{}, 1)
		return err
	}
}

// fileSink closes its file with the container.
type fileSink struct {
	frameSink
	file *File
}

func (s fileSink) Add(t media.Track) error { return offerTrack(s.frameSink, t) }

func (s fileSink) Close() error { return cmp.Or(s.frameSink.Close(), s.file.Close()) }
