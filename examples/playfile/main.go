// Playfile streams a media file to "sendrecv recv --listen". Its arguments are FILE and HOST:PORT.
package main

import (
	"cmp"
	"context"
	"log"
	"os"

	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/signaling"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: playfile FILE HOST:PORT")
	}
	file, err := media.Open(os.Args[1], nil)
	if err != nil {
		log.Fatal(err)
	}
	var tracks []negotiator.Track
	for _, t := range file.Tracks() {
		codecs := []rtpdccp.Codec{t.Codec}
		tracks = append(tracks,
			negotiator.Track{Kind: t.Kind(), Direction: sdpdccp.SendOnly, Codecs: codecs, Label: t.Label})
	}
	call, err := signaling.Dial(context.Background(), os.Args[2], nil, tracks...)
	if err != nil {
		log.Fatal(err)
	}
	err = media.Play(context.Background(), call.Session, file, nil)
	if err := cmp.Or(err, call.Close(), file.Close()); err != nil {
		log.Fatal(err)
	}
}
