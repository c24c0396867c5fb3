//go:build unix

package docs

import (
	"bufio"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// driver is the shell that stands for a reader's. It takes the name of a log and a command from descriptor 3, and
// answers with the exit status on descriptor 4.
const driver = `
set -o pipefail
jobs=()
wait() { # bash's own says nothing of a job that failed
	local job status=0
	for job in "${jobs[@]}"; do builtin wait "$job" || status=$?; done
	jobs=()
	return $status
}
kill() { # the next command may want the ports
	builtin kill "$@" || return
	builtin wait
	jobs=()
}
while IFS= read -r -d '' -u 3 log && IFS= read -r -d '' -u 3 command; do
	eval "$command" >"$log" 2>&1 3<&- 4>&-
	status=$?
	[[ $command == *'&' ]] && jobs+=($!)
	echo $status >&4
done`

// player stands for ffplay, which needs a screen and succeeds whatever it is given. This fails without a picture.
const player = `#!/usr/bin/env bash
options=()
for option in "${@:1:$#-1}"; do [ "$option" = -autoexit ] || options+=("$option"); done
[[ ${!#} == *://* ]] && options+=(-t 2) # such a stream has no end, and a reader would close the window
exec ffmpeg "${options[@]}" -i "${!#}" -map 0:v -abort_on empty_output -f null -
`

var (
	// ownCheck matches the project's tests and benchmarks, which take minutes and are not run from a test.
	ownCheck = regexp.MustCompile(`^(go test|go run -C bench|bench/)`)
	// saveAs is the first line of a Go block that the reader saves for later commands.
	saveAs = regexp.MustCompile(`^// Save this as (\S+)\.\n`)
	// ours matches a command that says when it is ready, and ready matches what it says.
	ours  = regexp.MustCompile(`sendrecv |/examples/`)
	ready = regexp.MustCompile(`listening on|connected to|waiting for`)
	// failure matches the line with which sendrecv fails. Its exit status is lost in the middle of a pipeline.
	failure = regexp.MustCompile(`(?m)^sendrecv: .*`)
)

// commands splits a block, and keeps a continued line or a function together.
func (b block) commands() []string {
	return regexp.MustCompile(`(?m)^.*\{\n(?:.*\n)*?\}|^(?:.*\\\n)*.+`).FindAllString(b.code, -1)
}

func (b block) isRun() bool {
	isOther := func(command string) bool { return !ownCheck.MatchString(command) }
	return b.language == "sh" && !strings.HasPrefix(b.remark, "not run: ") && slices.ContainsFunc(b.commands(), isOther)
}

// Each page is followed as a reader would: its blocks in order, in one shell and one folder.
func TestShellBlocksRun(t *testing.T) {
	RealTime(t)
	Need(t, "bash", "ffmpeg", "openssl")
	sendrecv(t)
	Check(t, os.WriteFile(filepath.Join(binDir, "ffplay"), []byte(player), 0o755))
	var all sync.WaitGroup
	slots := make(chan struct{}, 4) // more than t.Parallel would run, since they mostly wait
	for _, p := range manual(t) {
		if !slices.ContainsFunc(p.blocks, block.isRun) {
			continue
		}
		slots <- struct{}{}
		all.Go(func() {
			defer func() { <-slots }()
			t.Run(p.name, func(t *testing.T) { follow(t, p) })
		})
	}
	all.Wait()
}

func follow(t *testing.T, p page) {
	sh := startShell(t)
	if !strings.HasPrefix(p.name, "docs/guides/") { // a guide must make all that it needs
		clip := Must(os.ReadFile("../cmd/sendrecv/demo.mp4"))
		Check(t, os.WriteFile(filepath.Join(sh.dir, "in.mp4"), clip, 0o644))
	}
	for _, b := range p.blocks {
		if name := saveAs.FindStringSubmatch(b.code); name != nil {
			Check(t, os.WriteFile(filepath.Join(sh.dir, name[1]), []byte(b.code), 0o644))
		}
		if !b.isRun() {
			continue
		}
		if b.remark == "needs root" {
			NeedRoot(t)
		}
		for _, command := range slices.DeleteFunc(b.commands(), ownCheck.MatchString) {
			sh.run(sh.localise(command))
		}
	}
	sh.run("wait")
	for _, recording := range Must(filepath.Glob(filepath.Join(sh.dir, "*.m[pk][4v]"))) {
		sh.run("ffplay -loglevel error '" + recording + "'")
	}
}

// A shell runs the commands of one page.
type shell struct {
	t         *testing.T
	ctx       context.Context
	dir       string // where the commands run
	scratch   string // for the logs, and for what "go install" builds
	commands  *os.File
	statuses  *bufio.Reader
	ports     map[string]int // the free port that stands for each of the page's
	history   []string
	unchecked int // the first command in history whose log may still show a failure
}

func startShell(t *testing.T) *shell {
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	sh := &shell{t: t, ctx: ctx, dir: t.TempDir(), scratch: t.TempDir(), ports: map[string]int{}}
	Run(t, "go", "work", "init", "-C", sh.scratch, checkout)

	theirCommands, commands, err := os.Pipe()
	Check(t, err)
	defer theirCommands.Close()
	statuses, theirStatuses, err := os.Pipe()
	Check(t, err)
	defer theirStatuses.Close()
	sh.commands = commands
	sh.statuses = bufio.NewReader(statuses)

	bash := exec.CommandContext(ctx, "bash", "-c", driver)
	bash.Dir = sh.dir
	bash.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SENDRECV_") })
	bash.Env = append(bash.Env, "GOBIN="+sh.scratch, "PATH="+sh.scratch+":"+binDir+":"+os.Getenv("PATH"))
	bash.ExtraFiles = []*os.File{theirCommands, theirStatuses}
	bash.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	bash.Cancel = func() error { return syscall.Kill(-bash.Process.Pid, syscall.SIGKILL) } // with its jobs
	Check(t, bash.Start())
	t.Cleanup(func() {
		cancel()
		_ = bash.Wait() // it says only that the shell was killed
		commands.Close()
		statuses.Close()
	})
	return sh
}

// localise keeps a command on loopback and on free ports, and lets it find the checkout.
func (sh *shell) localise(command string) string {
	command = regexp.MustCompile(`\w+\.example\b`).ReplaceAllString(command, "127.0.0.1")
	command = regexp.MustCompile(`(--listen|--bind) :`).ReplaceAllString(command, "$1 127.0.0.1:")
	port := regexp.MustCompile(`(:|-ports )(\d{4})\b`)
	command = port.ReplaceAllStringFunc(command, func(text string) string {
		m := port.FindStringSubmatch(text)
		if sh.ports[m[2]] == 0 {
			sh.ports[m[2]] = freePort()
		}
		return m[1] + strconv.Itoa(sh.ports[m[2]])
	})
	command = strings.ReplaceAll(command, "../dccpmedia", "'"+checkout+"'")
	if m := regexp.MustCompile(`^(go \w+) \./((?:cmd|examples)/.*)`).FindStringSubmatch(command); m != nil {
		return fmt.Sprintf("GOWORK='%s/go.work' %s '%s'/%s", sh.scratch, m[1], checkout, m[2])
	}
	return command
}

var (
	portLock sync.Mutex
	// lastPort starts below the ports that the host hands out for port 0, so no other test can take one meanwhile.
	lastPort = 10000 + 2*rand.N(8000)
)

// freePort returns an even port that is free for TCP and UDP, as is the next, which plain RTP takes for RTCP.
func freePort() int {
	portLock.Lock()
	defer portLock.Unlock()
	for {
		lastPort += 2
		if isFree(lastPort) && isFree(lastPort+1) {
			return lastPort
		}
	}
}

func isFree(port int) bool {
	address := "127.0.0.1:" + strconv.Itoa(port)
	tcp, err := net.Listen("tcp", address)
	if err != nil {
		return false
	}
	defer tcp.Close()
	udp, err := net.ListenPacket("udp", address)
	if err != nil {
		return false
	}
	defer udp.Close()
	return true
}

func (sh *shell) logPath(command int) string {
	return filepath.Join(sh.scratch, fmt.Sprint(command, ".log"))
}

func (sh *shell) log(command int) string {
	text, _ := os.ReadFile(sh.logPath(command)) // there is none if the shell has died
	return string(text)
}

// run wants a command to succeed. If it stays in the background, run waits until it is ready, as a reader would.
func (sh *shell) run(command string) {
	sh.t.Helper()
	sh.expectNoFailure()
	number := len(sh.history)
	sh.history = append(sh.history, command)
	Must(fmt.Fprintf(sh.commands, "%s\x00%s\x00", sh.logPath(number), command))
	status, err := sh.statuses.ReadString('\n')
	if status != "0\n" {
		sh.fail(fmt.Sprintf("the last command has the status %q (%v, %v)", status, err, sh.ctx.Err()))
	}
	if strings.HasPrefix(command, "kill ") {
		sh.unchecked = number // an end may complain that its peer was stopped first
	}
	sh.expectNoFailure()
	for strings.HasSuffix(command, "&") && ours.MatchString(command) && !ready.MatchString(sh.log(number)) {
		select {
		case <-time.After(10 * time.Millisecond):
			sh.expectNoFailure()
		case <-sh.ctx.Done():
			sh.fail("the last command never got ready")
		}
	}
}

func (sh *shell) expectNoFailure() {
	sh.t.Helper()
	for number := sh.unchecked; number < len(sh.history); number++ {
		if line := failure.FindString(sh.log(number)); line != "" {
			sh.fail(line)
		}
	}
}

func (sh *shell) fail(why string) {
	sh.t.Helper()
	for number, command := range sh.history {
		sh.t.Logf("$ %s\n%s", command, sh.log(number))
	}
	sh.t.Fatal(why)
}
