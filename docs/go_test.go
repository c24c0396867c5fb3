package docs

import (
	"fmt"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// importable are the packages that a block may use without importing them, by their names.
var importable = map[string]string{
	"context": "context", "errors": "errors", "http": "net/http", "netip": "net/netip", "time": "time",
	"webrtc":  "github.com/pion/webrtc/v4",
	"gateway": module + "/gateway", "media": module + "/media", "negotiator": module + "/negotiator",
	"rtpdccp": module + "/rtpdccp", "sdpdccp": module + "/sdpdccp", "signaling": module + "/signaling",
	"transport": module + "/transport",
}

// goFile returns a block as a whole file. A block is either that already, or a set of declarations.
func goFile(p page, b block) string {
	// With this the compiler's errors name the line in the page.
	code := fmt.Sprintf("//line %s:%d\n%s", filepath.Join(checkout, p.name), b.line+1, b.code)
	if strings.Contains(code, "\npackage ") {
		return code
	}
	header := "package block\n"
	for name, importPath := range importable {
		if regexp.MustCompile(`(?m)^[^/]*\b` + name + `\.[A-Z]`).MatchString(b.code) {
			header += fmt.Sprintf("import %q\n", importPath)
		}
	}
	return header + code
}

// The blocks are built in a module of their own, as a reader's would be, so they can use nothing internal.
func TestGoBlocksCompile(t *testing.T) {
	dir := t.TempDir()
	count := 0
	for _, p := range manual(t) {
		for _, b := range p.blocks {
			if b.language != "go" {
				continue
			}
			count++
			folder := filepath.Join(dir, fmt.Sprint(path.Base(p.name), count))
			Check(t, os.Mkdir(folder, 0o755))
			Check(t, os.WriteFile(filepath.Join(folder, "block.go"), []byte(goFile(p, b)), 0o644))
		}
	}
	if count == 0 {
		t.Fatal("the manual has no Go block")
	}
	Run(t, "go", "mod", "init", "-C", dir, "blocks")
	Run(t, "go", "work", "init", "-C", dir, ".", checkout)
	Run(t, "go", "build", "-C", dir, "./...")
}
