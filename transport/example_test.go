package transport_test

import (
	"bytes"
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

// A listener greets its callers a round trip early. Error handling is left out.
func ExampleResponsePayload() {
	l, _ := transport.Listen("127.0.0.1:0", &transport.Config{
		ResponsePayload: &transport.ResponsePayload{Data: []byte("v2 ........"), Nonce: true, NonceOffset: 3},
	})
	defer l.Close()
	client, _ := transport.Dial(context.Background(), l.Addr().String(), &transport.Config{WantPayload: true})
	defer client.Close()
	server, _ := l.Accept(context.Background())
	defer server.Close()

	greeting := client.Handshake().Payload
	fmt.Println(string(greeting[:2]), bytes.Equal(greeting, server.Handshake().Payload))
	// Output: v2 true
}
