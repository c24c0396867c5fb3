//go:build ignore

// The native mode of linux-dccp: the guest's network card is a TAP device, and nothing stands between.
package main

import (
	"flag"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
)

const (
	tapName        = "dccp0"
	guestAddresses = "10.99.0.2/30,fd00:99::2/64"
)

var hostAddresses = map[string]string{"4": "10.99.0.1", "6": "fd00:99::1"}

// runNative runs any number of connections side by side in one guest, and prints a line of JSON for each.
func runNative() {
	flag.CommandLine.Parse(os.Args[2:])
	must(flag.NArg() > 0 && flag.NArg() <= 24, "give 1 to 24 cases, each as ROLE,4|6,PORT,CCID,SERVICE[,FILE]")
	_, err := net.InterfaceByName(tapName)
	must(err == nil, "native mode needs a TAP device called", tapName)
	if *count == 0 {
		*count = 100
	}
	archive := check(os.ReadFile(cached("initramfs")))
	arguments := []string{guestAddresses}
	for i, c := range flag.Args() {
		words := strings.SplitN(c, ",", 6)
		must(len(words) >= 5 && (words[0] == "server" || words[0] == "client") && hostAddresses[words[1]] != "",
			"bad case", c)
		port, ccid := check(strconv.ParseUint(words[2], 10, 16)), check(strconv.ParseUint(words[3], 10, 2))
		program := guestArguments(hostAddresses[words[1]], words[0], uint(port), serviceCode(words[4]), uint(ccid),
			words[0] == "server")
		if len(words) == 6 {
			name := fmt.Sprint("feed", i)
			archive = appendFile(archive, name, check(os.ReadFile(words[5])))
			program += ",/" + name
		}
		arguments = append(arguments, program)
	}
	// QEMU gets the archive as an open file, so that nothing is left behind.
	initramfs := check(os.CreateTemp("", "initramfs"))
	os.Remove(initramfs.Name())
	check(initramfs.Write(archive))

	console, stop := boot("/dev/fd/3", "tap,id=n,script=no,downscript=no,ifname="+tapName, initramfs, arguments...)
	ready, clean := 0, 0
	for console.Scan() && console.Text() != "done" {
		switch line := console.Text(); {
		case line == "ready":
			ready++
			if ready == flag.NArg() {
				fmt.Println(line)
			}
		case strings.HasPrefix(line, "{"):
			fmt.Println(line)
			if strings.Contains(line, `"error":""`) {
				clean++
			}
		default:
			fmt.Fprintln(os.Stderr, "guest:", line)
		}
	}
	stop()
	if clean < flag.NArg() {
		os.Exit(1)
	}
}

// appendFile adds a file to a cpio archive in the "newc" format. The kernel reads on past the archive's end.
func appendFile(archive []byte, name string, data []byte) []byte {
	pad := func(b []byte) []byte { return append(b, make([]byte, -len(b)&3)...) }
	const regularFile = 0o100644
	archive = append(pad(archive), "070701"...)
	// The inode, mode, owner, group, links, time, size, two devices, the name's length and a checksum.
	for _, field := range []int{0, regularFile, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(name) + 1, 0} {
		archive = fmt.Appendf(archive, "%08x", field)
	}
	archive = pad(append(archive, name+"\x00"...))
	return pad(append(archive, data...))
}
