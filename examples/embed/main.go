// Command embed mounts a gateway in a web server of its own, publishes a file to it, and prints a link.
//
//	go run ./examples/embed in.mp4
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/dccpmedia/dccpmedia/gateway"
	"github.com/dccpmedia/dccpmedia/media"
)

// watchOnly lets anybody watch. Only this program publishes, and it is not asked about itself.
type watchOnly struct{}

func (watchOnly) Authorize(_ *http.Request, _ string, role gateway.Role) error {
	if role != gateway.Watching {
		return errors.New("this site takes no streams")
	}
	return nil
}

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: embed FILE")
	}
	if err := run(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func run(path string) error {
	server, err := gateway.New("127.0.0.1:0", &gateway.Config{Authorizer: watchOnly{}})
	if err != nil {
		return err
	}
	defer server.Close()

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.Handle("/tv/", http.StripPrefix("/tv", server))
	site := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	go func() { _ = site.Serve(listener) }()
	defer site.Shutdown(context.Background()) //nolint:errcheck // it waits for the viewers' last frames

	in, err := media.Open(path, nil)
	if err != nil {
		return err
	}
	defer in.Close()
	out, err := server.Publish(context.Background(), "film", in.Tracks()...)
	if err != nil {
		return err
	}
	defer out.Close()
	fmt.Fprintf(os.Stderr, "open http://%v/tv/film\n", listener.Addr())
	return play(out, in)
}

// play writes each frame when it is due.
func play(out *gateway.Publication, in *media.Reader) error {
	var zero time.Time
	for {
		f, err := in.Read()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if zero.IsZero() {
			zero = time.Now().Add(-f.DTS)
		}
		time.Sleep(time.Until(zero.Add(f.DTS)))
		if err := out.Write(f); err != nil {
			return err
		}
	}
}
