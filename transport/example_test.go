package transport_test

import (
	"context"
	"fmt"
	"log"

	"github.com/dccpmedia/dccpmedia/transport"
)

func Example() {
	ctx := context.Background()
	l, err := transport.Listen("127.0.0.1:0", nil)
	if err != nil {
		log.Panic(err)
	}
	defer l.Close()

	client, err := transport.Dial(ctx, l.Addr().String(), nil)
	if err != nil {
		log.Panic(err)
	}
	defer client.Close()
	if _, err := client.Write([]byte("hello")); err != nil {
		log.Panic(err)
	}

	server, err := l.Accept(ctx)
	if err != nil {
		log.Panic(err)
	}
	defer server.Close()
	buf := make([]byte, 1500)
	n, err := server.Read(buf)
	fmt.Println(string(buf[:n]), err)
	// Output: hello <nil>
}
