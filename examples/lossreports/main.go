// Command lossreports learns from Ack Vectors which of its datagrams were lost. The
// receiving application has no part in that.
package main

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"net"
	"time"

	"github.com/dccpmedia/dccpmedia/transport"
)

// lossy stands in for a bad network.
type lossy struct{ net.PacketConn }

func (l lossy) WriteTo(b []byte, to net.Addr) (int, error) {
	if bytes.HasSuffix(b, []byte("datagram 4")) || bytes.HasSuffix(b, []byte("datagram 7")) {
		return len(b), nil
	}
	return l.PacketConn.WriteTo(b, to)
}

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	l, err := transport.Listen("127.0.0.1:0", nil)
	if err != nil {
		return err
	}
	defer l.Close()
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	endpoint, err := transport.NewEndpoint(lossy{socket}, nil)
	if err != nil {
		return err
	}
	defer endpoint.Close()
	conn, err := endpoint.Dial(ctx, l.Addr().String(), nil)
	if err != nil {
		return err
	}
	return report(ctx, conn)
}

func report(ctx context.Context, conn *transport.Conn) error {
	const count = 12
	for n := uint64(1); n <= count; n++ {
		// The tag, such as an RTP sequence number, comes back with the datagram's fate.
		if err := conn.Send(fmt.Append(nil, "datagram ", n), transport.SendOptions{Tag: n}); err != nil {
			return err
		}
	}
	outcomes := map[uint64]transport.Outcome{}
	for fates := make([]transport.Fate, count); len(outcomes) < count; {
		n, err := conn.ReadFates(ctx, fates)
		if err != nil {
			return err
		}
		for _, fate := range fates[:n] {
			outcomes[fate.Tag] = fate.Outcome
		}
	}
	for n := uint64(1); n <= count; n++ {
		if outcomes[n] != transport.Received {
			fmt.Println("datagram", n, "was", outcomes[n])
		}
	}
	return conn.Close()
}
