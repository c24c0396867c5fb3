// Command udpspan times datagrams of MPEG-TS through programs that relay them from UDP to UDP. compare.sh runs it
// across badlink. Both modes must run on one machine, since they share its clock.
//
//	udpspan feed ADDRESS...   sends the same stream to each address
//	udpspan time ADDRESS...   prints the delays of what arrives at each
package main

import (
	"encoding/binary"
	"flag"
	"fmt"
	"log"
	"net"
	"slices"
	"sync"
	"time"
)

const (
	packetLen   = 188
	datagramLen = 7 * packetLen
	// Each packet has its datagram's time of sending after its header, and then its own number.
	timeAt, numberAt = 4, 12
)

var (
	megabits = flag.Float64("rate", 20, "the stream's Mbit/s")
	length   = flag.Duration("time", 12*time.Second, "how long it lasts")
	warmUp   = flag.Duration("warm-up", 2*time.Second, "how much of its start is left out of the delays")
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func main() {
	flag.Parse()
	switch flag.Arg(0) {
	case "feed":
		feed(flag.Args()[1:])
	case "time":
		var timing sync.WaitGroup
		for _, address := range flag.Args()[1:] {
			timing.Go(func() { fmt.Printf("%s: %v\n", address, listen(address)) })
		}
		timing.Wait()
	default:
		log.Fatal("usage: udpspan [flags] feed|time ADDRESS...")
	}
}

func feed(addresses []string) {
	var conns []net.Conn
	for _, address := range addresses {
		conns = append(conns, must(net.Dial("udp", address)))
	}
	spacing := time.Duration(8 * datagramLen / *megabits * float64(time.Microsecond))
	datagram, number := make([]byte, datagramLen), uint32(0)
	began := time.Now()
	for due := time.Duration(0); due < *length; due += spacing {
		time.Sleep(time.Until(began.Add(due)))
		for p := range slices.Chunk(datagram, packetLen) {
			copy(p, []byte{0x47, 0x01, 0x00, 0x10 | byte(number%16)}) // a payload on PID 256
			binary.BigEndian.PutUint64(p[timeAt:], uint64(time.Now().UnixNano()))
			binary.BigEndian.PutUint32(p[numberAt:], number)
			number++
		}
		for _, conn := range conns {
			must(conn.Write(datagram))
		}
	}
}

// arrivals is what came out at one address.
type arrivals struct {
	delays           []time.Duration
	packets, skipped int
}

func (a arrivals) String() string {
	if len(a.delays) == 0 {
		return "nothing arrived"
	}
	slices.Sort(a.delays)
	percentile := func(p int) float64 { return a.delays[(len(a.delays)-1)*p/100].Seconds() * 1000 }
	return fmt.Sprintf("%d packets, %d missing or out of order; p1 to p99 %.1f to %.1f ms, a span of %.1f",
		a.packets, a.skipped, percentile(1), percentile(99), percentile(99)-percentile(1))
}

func open(address *net.UDPAddr) *net.UDPConn {
	if address.IP.IsMulticast() {
		return must(net.ListenMulticastUDP("udp", nil, address))
	}
	return must(net.ListenUDP("udp", address))
}

// listen reads until the stream has been silent for a while.
func listen(address string) (a arrivals) {
	const patience, silence = 10 * time.Second, 2 * time.Second
	conn := open(must(net.ResolveUDPAddr("udp", address)))
	_ = conn.SetReadBuffer(4 << 20) // a smaller one shows as missing packets
	buffer, next := make([]byte, 1<<16), uint32(0)
	var first time.Time
	for wait := patience; conn.SetReadDeadline(time.Now().Add(wait)) == nil; wait = silence {
		n, err := conn.Read(buffer)
		if err != nil {
			break
		}
		now := time.Now()
		for p := range slices.Chunk(buffer[:n-n%packetLen], packetLen) {
			sent := time.Unix(0, int64(binary.BigEndian.Uint64(p[timeAt:])))
			if first.IsZero() {
				first = sent
			}
			if sent.Sub(first) >= *warmUp {
				a.delays = append(a.delays, now.Sub(sent))
			}
			number := binary.BigEndian.Uint32(p[numberAt:])
			if number != next {
				a.skipped += max(int(number)-int(next), 1)
			}
			next = number + 1
			a.packets++
		}
	}
	return a
}
