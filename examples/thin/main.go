// Command thin is a client that asks for CCID 3-Thin, the profile for small devices,
// and an ordinary server that echoes what it says.
package main

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/dccpmedia/dccpmedia/transport"
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	l, err := transport.Listen("127.0.0.1:0", nil) // a listener accepts any CCID
	if err != nil {
		return err
	}
	defer l.Close()
	go echo(ctx, l)

	conn, err := transport.Dial(ctx, l.Addr().String(), &transport.Config{CCID: transport.CCID3Thin})
	if err != nil {
		return err
	}
	if _, err := conn.Write([]byte("21.5 °C")); err != nil {
		return err
	}
	reply := make([]byte, 1500)
	n, err := conn.Read(reply)
	if err != nil {
		return err
	}
	fmt.Printf("%s came back on CCID %v\n", reply[:n], conn.Stats().SendCCID)
	return conn.Close()
}

// echo serves one connection, until it ends.
func echo(ctx context.Context, l *transport.Listener) {
	conn, err := l.Accept(ctx)
	for buf := make([]byte, 1500); err == nil; {
		var n int
		n, err = conn.Read(buf)
		if err == nil {
			_, err = conn.Write(buf[:n])
		}
	}
}
