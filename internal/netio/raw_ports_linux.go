package netio

import (
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// heldPorts are the DCCP ports of a rawSocket.
//
// Each is held by binding a name in the abstract namespace of Unix sockets. Like a real port, such
// a name belongs to the network namespace, and is freed however the process ends.
type heldPorts struct {
	mu       sync.RWMutex
	byNumber map[uint16]*heldPort // nil once closed
	sockets  []*kernelSocket
}

type heldPort struct {
	fd, uses int
}

// maxFiltered bounds the ports that the kernel's filter lists. With more, it lets everything through.
const maxFiltered = 128

func (h *heldPorts) initPorts(sockets []*kernelSocket) {
	h.byNumber = map[uint16]*heldPort{}
	h.sockets = sockets
	h.filter()
}

func (h *heldPorts) Hold(port uint16) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.byNumber == nil {
		return net.ErrClosed
	}
	if held := h.byNumber[port]; held != nil {
		held.uses++
		return nil
	}
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socket", err)
	}
	if err := unix.Bind(fd, &unix.SockaddrUnix{Name: fmt.Sprint("@dccpmedia/port/", port)}); err != nil {
		_ = unix.Close(fd)
		if errors.Is(err, unix.EADDRINUSE) {
			return ErrPortHeld
		}
		return os.NewSyscallError("bind", err)
	}
	h.byNumber[port] = &heldPort{fd: fd, uses: 1}
	h.filter()
	return nil
}

func (h *heldPorts) Release(port uint16) {
	h.mu.Lock()
	defer h.mu.Unlock()
	held := h.byNumber[port]
	if held == nil {
		return // the socket is closed
	}
	held.uses--
	if held.uses == 0 {
		delete(h.byNumber, port)
		h.filter()
		_ = unix.Close(held.fd)
	}
}

func (h *heldPorts) releaseAll() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, held := range h.byNumber {
		_ = unix.Close(held.fd)
	}
	h.byNumber = nil
}

func (h *heldPorts) holds(port uint16) bool {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return h.byNumber[port] != nil
}

// filter has the kernel drop the packets for other ports, so that another process's stream does not
// fill this socket's buffer. The reader checks again, so a socket does without a filter that is refused.
func (h *heldPorts) filter() {
	for _, s := range h.sockets {
		code := h.program(s.inet6)
		program := unix.SockFprog{Len: uint16(len(code)), Filter: &code[0]}
		_ = s.raw.Control(func(fd uintptr) {
			if unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &program) != nil {
				_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_DETACH_FILTER, 0)
			}
		})
	}
}

func (h *heldPorts) program(inet6 bool) []unix.SockFilter {
	const destinationPort = 2 // its offset in the DCCP header
	accept := unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: math.MaxUint32}
	drop := unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}
	if len(h.byNumber) > maxFiltered {
		return []unix.SockFilter{accept}
	}
	code := []unix.SockFilter{{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: destinationPort}}
	if !inet6 { // the filter sees the IP header first, and must skip it
		code = []unix.SockFilter{
			{Code: unix.BPF_LDX | unix.BPF_B | unix.BPF_MSH},
			{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_IND, K: destinationPort},
		}
	}
	for port := range h.byNumber {
		code = append(code, unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: uint32(port), Jf: 1})
		code = append(code, accept)
	}
	return append(code, drop)
}
