// Recordfile records what "sendrecv send --to" sends. Its arguments are FILE and the HOST:PORT to listen on.
package main

import (
	"context"
	"log"
	"os"

	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/signaling"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: recordfile FILE HOST:PORT")
	}
	listener, err := signaling.Listen(os.Args[2], nil)
	if err != nil {
		log.Fatal(err)
	}
	file, err := media.Create(os.Args[1], nil)
	if err != nil {
		log.Fatal(err)
	}
	log.Print("listening on ", listener.Addr())
	call, err := listener.Accept(context.Background(),
		negotiator.Track{Kind: "video", Direction: sdpdccp.RecvOnly, Codecs: media.Codecs("video")},
		negotiator.Track{Kind: "audio", Direction: sdpdccp.RecvOnly, Codecs: media.Codecs("audio")})
	if err != nil {
		_ = file.Close() // removes the empty file
		log.Fatal(err)
	}
	if err := media.Record(context.Background(), call.Session, file); err != nil {
		log.Fatal(err)
	}
}
