// Package interop holds the tests that run the sendrecv program and judge it with
// other software. Each skips where what it needs is missing.
//
// helpers_test.go builds and runs the programs, makes clips with ffmpeg and compares their frames. Each
// other file has one subject, such as the released sendrecv, Linux's DCCP or OpenSSL as the peer. The
// folders hold what needs a process of its own: linux-dccp boots Linux in QEMU, roam is a call whose
// addresses change, and stress measures the heap under floods.
package interop
