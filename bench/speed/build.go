package main

import (
	"archive/zip"
	"bytes"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
)

// repository is the root of the working tree, seen from the folder of the bench module.
const repository = ".."

// A build is the programs of one version of dccpmedia. Each function returns a program's path, and
// builds the program when it is first called.
type build struct {
	name            string
	speed, sendrecv func() string
}

// badlink is always the working tree's, so that every build crosses the same link.
var badlink = builder(".", "./badlink")

func workingTree() *build {
	return &build{
		name:     "today",
		speed:    func() string { return must(os.Executable()) },
		sendrecv: builder(repository, "./cmd/sendrecv"),
	}
}

// fromHistory takes the library and its dependencies from a commit, but this command from the working
// tree, so that both builds are measured by the same code.
func fromHistory(commit string) *build {
	archive := output(exec.Command("git", "-C", repository, "archive", "--format=zip", "--end-of-options", commit))
	root := tempDir()
	check(os.CopyFS(root, must(zip.NewReader(bytes.NewReader(archive), int64(len(archive))))))
	bench := filepath.Join(root, "bench")
	check(os.RemoveAll(filepath.Join(bench, "speed")))
	check(os.CopyFS(filepath.Join(bench, "speed"), os.DirFS("speed")))
	return &build{name: commit, speed: builder(bench, "./speed"), sendrecv: builder(root, "./cmd/sendrecv")}
}

// measure runs a case once, and logs the result as progress.
func (b *build) measure(c benchCase) result {
	r := c.measure(b)
	log.Printf("%s: %v: %.2f", b.name, c, r)
	return r
}

// builder returns a function that builds a package of a module once, and returns the program's path.
func builder(module, pkg string) func() string {
	return sync.OnceValue(func() string {
		program := filepath.Join(tempDir(), filepath.Base(pkg))
		output(exec.Command("go", "build", "-C", module, "-buildvcs=false", "-o", program, pkg))
		return program
	})
}

// output runs a command, and shows its standard error only if it fails.
func output(cmd *exec.Cmd) []byte {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		check(fmt.Errorf("%v: %w\n%s", cmd, err, &stderr))
	}
	return out
}

// workDir holds all temporary files. It is empty until one is needed.
var workDir string

func tempDir() string {
	if workDir == "" {
		workDir = must(os.MkdirTemp("", "speed"))
	}
	return must(os.MkdirTemp(workDir, ""))
}

func removeWorkDir() {
	if workDir != "" {
		_ = os.RemoveAll(workDir)
	}
}
