package api

import (
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

const module = "github.com/dccpmedia/dccpmedia/"

var (
	update   = flag.Bool("update", false, "add what is new to the record")
	packages = []string{"dtlswrap", "gateway", "media", "negotiator", "rtpdccp", "sdpdccp", "signaling", "transport"}
)

func compare(t *testing.T, file string, present []string) {
	recorded := strings.Split(strings.TrimSpace(string(Must(os.ReadFile(file)))), "\n")
	for _, line := range recorded {
		if line != "" && !slices.Contains(present, line) {
			t.Errorf("this would break programs that rely on: %s", line)
		}
	}
	for _, line := range present {
		if !slices.Contains(recorded, line) && !*update {
			t.Errorf("export it only if it can stay for good, and then run go test ./api -update: %s", line)
		}
	}
	if *update {
		all := slices.Compact(slices.Sorted(slices.Values(append(recorded, present...))))
		Check(t, os.WriteFile(file, []byte(strings.TrimSpace(strings.Join(all, "\n"))+"\n"), 0o644))
	}
}

func TestPackages(t *testing.T) {
	exports := map[string]string{}
	for line := range strings.Lines(Run(t, "go", "list", "-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}",
		module+"gateway", module+"media")) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		exports[path] = file
	}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(exports[path])
	})
	var present []string
	for _, name := range packages {
		scope := Must(compiled.Import(module + name)).Scope()
		for _, id := range scope.Names() {
			if o := scope.Lookup(id); o.Exported() {
				for _, line := range describe(o) {
					present = append(present, name+"."+id+line)
				}
			}
		}
	}
	compare(t, "packages.txt", present)
}

// describe returns a line for each thing that a program could rely on.
func describe(o types.Object) (lines []string) {
	switch o := o.(type) {
	case *types.Const:
		return []string{fmt.Sprintf(" const %s = %s", spell(o.Type()), o.Val().ExactString())}
	case *types.TypeName:
	default:
		return []string{" " + spell(o.Type())}
	}
	if types.Comparable(o.Type()) {
		lines = append(lines, " is comparable")
	}
	// An interface is one line, since a further method would break its implementations.
	s, isStruct := o.Type().Underlying().(*types.Struct)
	if !isStruct {
		lines = append(lines, " type "+spell(o.Type().Underlying()))
	}
	for i := 0; isStruct && i < s.NumFields(); i++ {
		if f := s.Field(i); f.Exported() {
			lines = append(lines, "."+f.Name()+" field "+spell(f.Type()))
		}
	}
	onValue := types.NewMethodSet(o.Type())
	for m := range types.NewMethodSet(types.NewPointer(o.Type())).Methods() {
		if kind := " method "; m.Obj().Exported() {
			if onValue.Lookup(nil, m.Obj().Name()) == nil {
				kind = " pointer method "
			}
			lines = append(lines, "."+m.Obj().Name()+kind+spell(m.Type()))
		}
	}
	return lines
}

// spell leaves out the names of parameters, which may change.
func spell(t types.Type) string {
	if s, ok := t.(*types.Signature); ok {
		unnamed := func(tuple *types.Tuple) *types.Tuple {
			var vars []*types.Var
			for v := range tuple.Variables() {
				vars = append(vars, types.NewParam(token.NoPos, nil, "", v.Type()))
			}
			return types.NewTuple(vars...)
		}
		t = types.NewSignatureType(nil, nil, nil, unnamed(s.Params()), unnamed(s.Results()), s.Variadic())
	}
	return types.TypeString(t, func(p *types.Package) string {
		return strings.TrimPrefix(strings.TrimPrefix(p.Path(), module), "github.com/")
	})
}

func TestFlags(t *testing.T) {
	program := filepath.Join(t.TempDir(), "sendrecv.exe")
	Run(t, "go", "build", "-o", program, module+"cmd/sendrecv")
	var present []string
	for _, command := range []string{"demo", "gateway", "gateway link", "perf", "recv", "sdp", "send"} {
		for _, m := range regexp.MustCompile(`(?m)^ +(?:-\w, )?(--[\w-]+)( \S)?`).FindAllStringSubmatch(Run(t,
			program, strings.Fields(command+" --help")...), -1) {
			line := "sendrecv " + command + " " + m[1]
			if m[2] != "" {
				line += " VALUE"
			}
			present = append(present, line)
		}
	}
	compare(t, "flags.txt", present)
}
