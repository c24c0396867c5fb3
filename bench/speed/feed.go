package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"
)

const (
	// tsDatagram is seven packets of MPEG-TS, which is what encoders send.
	tsDatagram = 7 * 188
	passphrase = "a passphrase for the benchmark"
	ourProgram = "sendrecv"
	srtProgram = "srt-live-transmit"
)

// A feed is MPEG-TS on UDP, which one process of a program encrypts and a second puts on UDP again.
type feed struct {
	program  string
	megabits int // a second
	latency  time.Duration
}

func (f feed) String() string {
	return fmt.Sprintf("%s, %d Mbit/s, latency %v", f.program, f.megabits, f.latency)
}

// figures gives none, since the released commit has no --passthrough.
func (feed) figures() []figure { return nil }

// clip is six seconds of noise at 40 Mbit/s, in datagrams.
var clip = sync.OnceValue(func() [][]byte {
	ts := output(exec.Command("ffmpeg", "-f", "lavfi", "-i", "testsrc2=s=640x360:r=30:d=6,noise=alls=60:allf=t",
		"-c:v", "mpeg2video", "-b:v", "38M", "-maxrate", "38M", "-bufsize", "4M",
		"-muxrate", "40M", "-f", "mpegts", "-"))
	return slices.Collect(slices.Chunk(ts[:len(ts)-len(ts)%tsDatagram], tsDatagram))
})

// commands returns the two ends. All the addresses are on loopback.
func (f feed) commands(b *build, in, between, out string) (sender, receiver *exec.Cmd) {
	if f.program == srtProgram {
		url := fmt.Sprintf("srt://%s?passphrase=%s&latency=%d&mode=", between, passphrase, f.latency.Milliseconds())
		return exec.Command(srtProgram, "-q", "udp://"+in+"?rcvbuf=4194304", url+"caller"),
			exec.Command(srtProgram, "-q", url+"listener&adapter=127.0.0.1", "udp://"+out)
	}
	end := func(args ...string) *exec.Cmd {
		return exec.Command(b.sendrecv(), append(args, "--passphrase", passphrase, "--latency", f.latency.String())...)
	}
	return end("send", "udp://"+in, "--passthrough", "--to", between), end("recv", "udp://"+out, "--listen", between)
}

// measure gives the CPU of both processes together, for each datagram that comes out.
func (f feed) measure(b *build) result {
	datagrams, in, out := clip(), freeAddress(), socket()
	defer out.Close()
	sender, receiver := f.commands(b, in.String(), freeAddress().String(), out.LocalAddr().String())
	for _, end := range []*exec.Cmd{receiver, sender} {
		end.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		check(end.Start())
		defer func() { _, _ = end.Process.Kill(), end.Wait() }()
	}

	var arrived atomic.Int64 // bytes
	go func() {
		for buf := make([]byte, 1<<16); ; {
			n, err := out.Read(buf)
			if err != nil {
				return
			}
			arrived.Add(int64(n))
		}
	}()
	encoder := socket()
	defer encoder.Close()
	// Both programs discard their input until they have connected, which is not to count as loss.
	for began := time.Now(); arrived.Load() == 0; time.Sleep(20 * time.Millisecond) {
		must(encoder.WriteToUDP(datagrams[0], in))
		if time.Since(began) > 10*time.Second {
			check(fmt.Errorf("%v: nothing came out", f))
		}
	}
	time.Sleep(f.latency + 100*time.Millisecond)
	arrived.Store(0)

	var stop atomic.Bool
	sent := make(chan int)
	go func() {
		sent <- pace(f.megabits*1e6/8/tsDatagram, &stop, func(n int) {
			must(encoder.WriteToUDP(datagrams[n%len(datagrams)], in))
		})
	}()

	sample := func() counters {
		cpu := processCPU(sender.Process) + processCPU(receiver.Process)
		return counters{at: time.Now(), cpu: cpu, packets: uint64(arrived.Load() / tsDatagram)}
	}
	time.Sleep(f.latency)
	r := watch(2, sample)
	stop.Store(true)
	r.Lost = lost(<-sent, func() uint64 { return sample().packets })
	return r
}

// freeAddress returns one that nothing had a moment ago.
func freeAddress() *net.UDPAddr {
	s := socket()
	defer s.Close()
	return net.UDPAddrFromAddrPort(s.LocalAddr().(*net.UDPAddr).AddrPort())
}

// processCPU reads another process's CPU clock, which is far finer than the ticks in /proc.
func processCPU(p *os.Process) time.Duration {
	const schedulerClock = 2 // as in clock_getcpuclockid(3)
	var t syscall.Timespec
	clock := ^p.Pid<<3 | schedulerClock
	_, _, errno := syscall.Syscall(syscall.SYS_CLOCK_GETTIME, uintptr(clock), uintptr(unsafe.Pointer(&t)), 0)
	if errno != 0 {
		check(errno)
	}
	return time.Duration(t.Nano())
}
