package docs

import (
	"flag"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

const module = "github.com/dccpmedia/dccpmedia"

var (
	update   = flag.Bool("update", false, "write the tables of flags and the plot anew")
	checkout = Must(filepath.Abs(".."))
	binDir   string
)

func TestMain(m *testing.M) {
	binDir = Must(os.MkdirTemp("", "docs"))
	defer os.RemoveAll(binDir)
	m.Run()
}

var buildOnce sync.Once

// sendrecv returns the path of the built command, which is in binDir.
func sendrecv(t *testing.T) string {
	t.Helper()
	buildOnce.Do(func() { Run(t, "go", "build", "-o", binDir, module+"/cmd/sendrecv") })
	return filepath.Join(binDir, "sendrecv")
}

// A page is one Markdown file of the manual.
type page struct {
	name   string // its path from the top of the checkout
	prose  string // all that is outside its blocks
	blocks []block
}

// A block is a fenced piece of code.
type block struct {
	line     int
	language string
	remark   string // the HTML comment on the line before it, if there is one
	code     string
}

func read(name string) string {
	text := Must(os.ReadFile(filepath.Join(checkout, name)))
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

func readPage(name string) page {
	p := page{name: name}
	lines := strings.SplitAfter(read(name), "\n")
	for i := 0; i < len(lines); i++ {
		language, opens := strings.CutPrefix(lines[i], "```")
		if !opens {
			p.prose += lines[i]
			continue
		}
		b := block{line: i + 1, language: strings.TrimSpace(language)}
		if remark, ok := strings.CutPrefix(lines[max(i-1, 0)], "<!-- "); ok {
			b.remark = strings.TrimSuffix(remark, " -->\n")
		}
		for i++; i < len(lines) && !strings.HasPrefix(lines[i], "```"); i++ {
			b.code += lines[i]
		}
		p.blocks = append(p.blocks, b)
	}
	return p
}

// filesEndingIn lists the files of the checkout that have a suffix, in a folder and those below it.
func filesEndingIn(t *testing.T, suffix, folder string) (names []string) {
	Check(t, fs.WalkDir(os.DirFS(checkout), folder, func(name string, entry fs.DirEntry, err error) error {
		if name == ".git" && entry.IsDir() {
			return fs.SkipDir
		}
		if strings.HasSuffix(name, suffix) {
			names = append(names, name)
		}
		return err
	}))
	return names
}

func manual(t *testing.T) (pages []page) {
	for _, name := range append(filesEndingIn(t, ".md", "docs"), "README.md", "examples/README.md") {
		pages = append(pages, readPage(name))
	}
	return pages
}

// expectGenerated compares a file with what it should hold, or with -update writes that.
func expectGenerated(t *testing.T, name, want string) {
	t.Helper()
	if *update {
		Check(t, os.WriteFile(filepath.Join(checkout, name), []byte(want), 0o644))
	}
	if read(name) != want {
		t.Errorf("%s is out of date; run go test ./docs -update", name)
	}
}

// A block of Go or shell that lacked its language would escape the other tests.
func TestEveryBlockNamesItsLanguage(t *testing.T) {
	for _, p := range manual(t) {
		for _, b := range p.blocks {
			if !slices.Contains([]string{"go", "sh", "text", "ini", "html"}, b.language) {
				t.Errorf("%s:%d: the language is %q", p.name, b.line, b.language)
			}
		}
	}
}

// anchors returns the names that GitHub gives to a page's headings.
func (p page) anchors() (names []string) {
	punctuation := regexp.MustCompile(`[^\w -]`)
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(p.prose, -1) {
		words := punctuation.ReplaceAllString(strings.ToLower(heading[1]), "")
		names = append(names, strings.ReplaceAll(words, " ", "-"))
	}
	return names
}

func TestLinksLeadSomewhere(t *testing.T) {
	link := regexp.MustCompile(`\]\(([^)#:]*)#?([^):]*)\)`) // one with a colon leads to another site
	for _, name := range filesEndingIn(t, ".md", ".") {
		for _, m := range link.FindAllStringSubmatch(readPage(name).prose, -1) {
			target, anchor := name, m[2]
			if m[1] != "" {
				target = path.Join(path.Dir(name), m[1])
			}
			if _, err := os.Stat(filepath.Join(checkout, target)); err != nil {
				t.Errorf("%s: %v", name, err)
			} else if anchor != "" && !slices.Contains(readPage(target).anchors(), anchor) {
				t.Errorf("%s: %s has no heading #%s", name, target, anchor)
			}
		}
	}
}

func TestTheREADMELeadsToEveryPage(t *testing.T) {
	readme := read("README.md")
	for _, name := range filesEndingIn(t, ".md", "docs") {
		if !strings.Contains(readme, "]("+name+")") {
			t.Errorf("the README has no link to %s", name)
		}
	}
}

func TestTheTestsThatPagesNameExist(t *testing.T) {
	var source strings.Builder
	for _, name := range filesEndingIn(t, "_test.go", ".") {
		source.WriteString(read(name))
	}
	for _, p := range manual(t) {
		for _, m := range regexp.MustCompile("`(Test[A-Z]\\w*)`").FindAllStringSubmatch(p.prose, -1) {
			if !strings.Contains(source.String(), "\nfunc "+m[1]+"(") {
				t.Errorf("%s names %s, and there is no such test", p.name, m[1])
			}
		}
	}
}
