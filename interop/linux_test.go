package interop

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

const linuxRig = "linux-dccp/linux-dccp"

type linuxResult struct {
	End, Error string
	Port       int // in native mode
	Sent       int `json:"datagrams_sent"`
	Received   int `json:"datagrams_received"`
	TxCCID     int `json:"tx_ccid"`
	RxCCID     int `json:"rx_ccid"`
}

type perfResult struct {
	Sent, Received, Marked int
	CCID                   string
	log                    string // standard error
}

func lastLine[T linuxResult | perfResult](t *testing.T, out string) (result T) {
	t.Helper()
	lines := strings.Split(strings.TrimSpace(out), "\n")
	if err := json.Unmarshal([]byte(lines[len(lines)-1]), &result); err != nil {
		t.Fatalf("%v in\n%s", err, out)
	}
	return result
}

// startLinuxServer has Linux echo datagrams at a loopback address. wait returns the rig's standard output.
func startLinuxServer(t *testing.T, address string, flags ...string) (wait func() string) {
	t.Helper()
	args := append([]string{"server", "--udp-port", strings.TrimPrefix(address, "127.0.0.1:"), "--echo"}, flags...)
	_, wait = startUntilReady(t, nil, exec.CommandContext(t.Context(), linuxRig, args...))
	return wait
}

// startUntilReady starts a program and returns the first line that it prints, which says that it is ready.
// sendrecv prints that on standard error, which is kept in log. The rig prints it on standard output, and
// has a nil log. wait returns the standard output.
func startUntilReady(t *testing.T, log *bytes.Buffer, cmd *exec.Cmd) (first string, wait func() string) {
	t.Helper()
	var stdout, stderr bytes.Buffer
	var pipe io.Reader
	if log != nil {
		cmd.Stdout, pipe = &stdout, io.TeeReader(Must(cmd.StderrPipe()), io.MultiWriter(&stderr, log))
	} else {
		cmd.Stderr, pipe = &stderr, io.TeeReader(Must(cmd.StdoutPipe()), &stdout)
	}
	Check(t, cmd.Start())
	first, _ = bufio.NewReader(pipe).ReadString('\n')
	return strings.TrimSpace(first), func() string {
		t.Helper()
		Must(io.Copy(io.Discard, pipe))
		if err := cmd.Wait(); err != nil {
			t.Fatalf("%v: %v\n%s%s", cmd, err, &stdout, &stderr)
		}
		return stdout.String()
	}
}

// againstLinux has one end send 200 datagrams and the other echo them.
func againstLinux(t *testing.T, linuxServes bool, linux, ours []string) (linuxResult, perfResult) {
	t.Helper()
	ours = append(ours, "--dccp-port", "5004", "--service", "RTPV", "--json", "--timeout", "30s")
	if !linuxServes {
		// Not --once: if the last Reset is lost, somebody must answer the repeated Close.
		listener := exec.CommandContext(t.Context(), sendrecv(),
			append([]string{"perf", "--listen", "127.0.0.1:0", "--echo"}, ours...)...)
		var log bytes.Buffer
		line, wait := startUntilReady(t, &log, listener)
		theirs := Run(t, linuxRig,
			append([]string{"client", "--to", strings.TrimPrefix(line, "listening on "), "--count", "200"},
				linux...)...)
		Check(t, listener.Process.Signal(os.Interrupt))
		result := lastLine[perfResult](t, wait())
		result.log = log.String()
		return lastLine[linuxResult](t, theirs), result
	}
	free := Must(net.ListenPacket("udp", "127.0.0.1:0"))
	address := free.LocalAddr().String()
	Check(t, free.Close())
	wait := startLinuxServer(t, address, linux...)
	var out bytes.Buffer
	caller := &process{Cmd: command(t,
		append([]string{"perf", "--to", address, "--count", "200", "--size", "500", "--rate", "400k"}, ours...)...)}
	caller.Stdout = &out
	caller.start(t)
	log := caller.expect(t, 0)
	result := lastLine[perfResult](t, out.String())
	result.log = log
	return lastLine[linuxResult](t, wait()), result
}

func TestLinuxKernel(t *testing.T) {
	NeedRoot(t) // the rig's first run installs packages
	Need(t, "qemu-system-x86_64")
	for _, linuxServes := range []bool{true, false} {
		for _, ccid := range []int{2, 3} {
			for _, loss := range []int{0, 2} {
				t.Run(fmt.Sprintf("Linux serves %v, CCID %d, loss %d", linuxServes, ccid, loss), func(t *testing.T) {
					t.Parallel()
					linux, ours := againstLinux(t, linuxServes,
						[]string{"--ccid", fmt.Sprint(ccid), "--loss", fmt.Sprint(loss), "--delay-ms", "10"},
						[]string{"--ccid", fmt.Sprint(ccid)})
					t.Logf("Linux: %+v; ours: %+v", linux, ours)
					least := 200 - 15*loss
					if linux.End != "close" || linux.Error != "" || linux.TxCCID != ccid || linux.RxCCID != ccid ||
						ours.CCID != fmt.Sprint(ccid) ||
						min(linux.Received, ours.Received) < least ||
						(linux.Received+ours.Received < 400) != (loss > 0) {
						t.Errorf("want a clean close, and %d to 200 datagrams each way", least)
					}
				})
			}
		}
	}
	t.Run("neither end names a CCID", func(t *testing.T) {
		t.Parallel()
		linux, ours := againstLinux(t, false, nil, nil)
		if linux.End != "close" || linux.Received != 200 || ours.CCID != "3" {
			t.Errorf("Linux: %+v; ours: %+v", linux, ours)
		}
	})
}
