package api

import (
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// flagOrVariable matches any long flag, and the command's environment variables.
var flagOrVariable = regexp.MustCompile(`(^|[^\w-])--[a-z%][\w-]*|SENDRECV_\w*`)

// A program that uses the library has flags of its own, or none. So a message in the library
// names the cause, and the command adds the flag that mends it.
func TestTheLibraryNamesNoFlag(t *testing.T) {
	files := libraryFiles(t)
	if len(files) == 0 {
		t.Fatal("found no source files")
	}
	positions := token.NewFileSet()
	for _, path := range files {
		file := Must(parser.ParseFile(positions, path, nil, parser.SkipObjectResolution))
		for node := range ast.Preorder(file) {
			literal, ok := node.(*ast.BasicLit)
			if !ok || literal.Kind != token.STRING {
				continue
			}
			if name := flagOrVariable.FindString(Must(strconv.Unquote(literal.Value))); name != "" {
				t.Errorf("%v: the string names %q; leave that to the command", positions.Position(literal.Pos()), name)
			}
		}
	}
}

// libraryFiles returns the source of the public packages, and of all in this module that they
// import. The files for other systems are included.
func libraryFiles(t *testing.T) (paths []string) {
	args := []string{"list", "-deps", "-f", "{{if and .Module .Module.Main}}{{.Dir}}{{end}}"}
	for _, name := range packages {
		args = append(args, module+name)
	}
	for line := range strings.Lines(Run(t, "go", args...)) {
		dir := strings.TrimSpace(line)
		for _, entry := range Must(os.ReadDir(dir)) {
			if name := entry.Name(); strings.HasSuffix(name, ".go") && !strings.HasSuffix(name, "_test.go") {
				paths = append(paths, filepath.Join(dir, name))
			}
		}
	}
	return paths
}
