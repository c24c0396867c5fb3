package transport_test

import (
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// BenchmarkLoopback sends 1200-byte datagrams as fast as congestion control
// allows, with both ends in this process.
func BenchmarkLoopback(b *testing.B) { benchmarkLoopback(b, nil) }

func BenchmarkLoopbackMultipath(b *testing.B) {
	benchmarkLoopback(b, &transport.Multipath{Recover: true})
}

func benchmarkLoopback(b *testing.B, multipath *transport.Multipath) {
	cfg := *smallQueue
	cfg.Multipath = multipath
	l := Must(transport.Listen("127.0.0.1:0", &transport.Config{Multipath: multipath}))
	defer l.Close()
	client := Must(transport.Dial(b.Context(), l.Addr().String(), &cfg))
	server := Must(l.Accept(b.Context()))
	defer server.Close()
	go discard(server)

	data := make([]byte, 1200)
	b.SetBytes(int64(len(data)))
	b.ReportAllocs()
	for b.Loop() {
		Must(client.Write(data))
	}
	Check(b, client.Close())
	b.ReportMetric(100*(1-float64(server.Stats().DatagramsReceived)/float64(b.N)), "%lost")
}
