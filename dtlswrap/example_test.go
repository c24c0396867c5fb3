package dtlswrap_test

import (
	"context"
	"fmt"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/transport"
)

// Error handling is left out.
func Example() {
	ctx := context.Background()
	clientCert, _ := dtlswrap.NewCertificate()
	serverCert, _ := dtlswrap.NewCertificate()
	l, _ := transport.Listen("127.0.0.1:0", nil)
	defer l.Close()

	go func() {
		conn, _ := transport.Dial(ctx, l.Addr().String(), nil)
		client, _ := dtlswrap.Client(ctx, conn, &dtlswrap.Config{
			Certificate:      clientCert,
			PeerFingerprints: []dtlswrap.Fingerprint{dtlswrap.FingerprintOf(serverCert)},
		})
		defer client.Close()
		rtpHeader := []byte{0x80, 96, 0, 1, 0, 0, 0, 0, 0, 0, 0, 7}
		client.Write(append(rtpHeader, "hello"...))
	}()

	conn, _ := l.Accept(ctx)
	server, _ := dtlswrap.Server(ctx, conn, &dtlswrap.Config{
		Certificate:      serverCert,
		PeerFingerprints: []dtlswrap.Fingerprint{dtlswrap.FingerprintOf(clientCert)},
	})
	defer server.Close()
	buf := make([]byte, 1500)
	n, _ := server.Read(buf)
	fmt.Println(string(buf[12:n]))
	// Output: hello
}
