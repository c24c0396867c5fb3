package interop

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// buildOutside builds an example as a user would, in a module of its own, where no internal package can be
// imported. The example must have at most 40 lines.
func buildOutside(t *testing.T, example string) string {
	t.Helper()
	const module, mostLines = "github.com/dccpmedia/dccpmedia", 40
	root, dir := Must(filepath.Abs("..")), t.TempDir()
	source := Must(os.ReadFile(filepath.Join(root, "examples", example, "main.go")))
	if lines := bytes.Count(source, []byte("\n")); lines > mostLines {
		t.Errorf("%s has %d lines, and may have %d", example, lines, mostLines)
	}
	// With this module's own requirements and sums, the build has nothing to fetch.
	goMod := strings.Replace(string(Must(os.ReadFile(filepath.Join(root, "go.mod")))), module, "outside", 1)
	Check(t, os.WriteFile(filepath.Join(dir, "go.mod"), []byte(goMod), 0o644))
	Check(t, os.WriteFile(filepath.Join(dir, "go.sum"), Must(os.ReadFile(filepath.Join(root, "go.sum"))), 0o644))
	Check(t, os.WriteFile(filepath.Join(dir, "main.go"), source, 0o644))
	Run(t, "go", "mod", "edit", "-C", dir, "-require", module+"@v0.0.0", "-replace", module+"="+root)
	program := filepath.Join(dir, example+".exe")
	Run(t, "go", "build", "-C", dir, "-o", program, ".")
	return program
}

const (
	exampleSeconds = 2
	exampleCodecs  = "-c:v libx264 -bf 2 -c:a aac"
)

func TestAProgramOutsideTheModuleStreamsAFile(t *testing.T) {
	t.Parallel()
	source := encode(t, "in.mp4", exampleSeconds, exampleCodecs)
	recording := filepath.Join(t.TempDir(), "out.mp4")
	program := buildOutside(t, "playfile")
	address, wait := listen(t, "recv", recording)
	began := time.Now()
	Run(t, program, source, address)
	if took := time.Since(began); took < exampleSeconds*time.Second*9/10 {
		t.Errorf("it sent %d s of media in %v, which is faster than real time", exampleSeconds, took)
	}
	wait()
	expectSameMedia(t, source, recording)
}

func TestAProgramOutsideTheModuleRecordsAFile(t *testing.T) {
	t.Parallel()
	source := encode(t, "in.mp4", exampleSeconds, exampleCodecs)
	recording := filepath.Join(t.TempDir(), "out.mp4")
	recorder := &process{Cmd: exec.CommandContext(t.Context(), buildOutside(t, "recordfile"), recording, "127.0.0.1:0")}
	recorder.start(t)
	Run(t, sendrecv(), "send", source, "--to", recorder.await(t, "listening on "))
	recorder.expect(t, 0)
	expectSameMedia(t, source, recording)
}
