// Command receiver answers one call from the sender example, and counts its frames.
//
//	go run ./examples/receiver 127.0.0.1:6000
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"os"

	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: receiver HOST:PORT")
	}
	if err := receive(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

// answer takes an offer by the application's own signalling: a JSON string each way on TCP.
func answer(address string) (*negotiator.Call, error) {
	l, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	defer l.Close()
	log.Println("listening on", l.Addr())
	signalling, err := l.Accept()
	if err != nil {
		return nil, err
	}
	defer signalling.Close()
	var offer string
	if err := json.NewDecoder(io.LimitReader(signalling, sdpdccp.MaxSize)).Decode(&offer); err != nil {
		return nil, err
	}
	// Media comes to the address that the caller has reached.
	cfg := &negotiator.Config{Address: signalling.LocalAddr().String(), Setup: sdpdccp.Passive}
	audio := negotiator.Track{Kind: "audio", Codecs: []rtpdccp.Codec{{Name: "opus"}}}
	call, err := negotiator.Answer(cfg, []byte(offer), audio)
	if err != nil {
		return nil, err
	}
	return call, json.NewEncoder(signalling).Encode(string(call.SDP()))
}

func receive(address string) error {
	call, err := answer(address)
	if err != nil {
		return err
	}
	defer call.Close()
	session, err := call.Start(context.Background())
	if err != nil {
		return err
	}
	var last rtpdccp.Frame
	for n := 0; ; n++ {
		frame, err := session.Streams()[0].ReadFrame()
		if errors.Is(err, io.EOF) {
			fmt.Printf("received %d frames, the last at %v\n", n, last.PTS)
			return nil
		} else if err != nil {
			return err
		}
		last = frame // a decoder takes frame.Data here
	}
}
