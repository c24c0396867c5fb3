// Command adaptive is an ideal 30 fps encoder that follows a stack's target bitrate, and its viewer.
// The stack is an RTP session on one of our CCIDs, or pion's Google Congestion Control over plain UDP.
//
//	adaptive --stack live --listen :5004 --duration 52s
//	adaptive --stack live --to HOST:5004 --duration 50s
//
// The viewer prints a JSON object with the bytes of media that came in each second of Unix time.
package main

import (
	"encoding/json"
	"flag"
	"log"
	"os"
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/transport"
)

const (
	least = 150_000 // bits a second
	fps   = 30
)

// sender is the sending end of a stack.
type sender struct {
	target func() float64
	write  func(frame, size int)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func main() {
	listen := flag.String("listen", "", "receive at this address")
	to := flag.String("to", "", "send to this address")
	stack := flag.String("stack", "live", "GCC, or a CCID")
	start := flag.Int("start", least, "GCC's first bitrate")
	most := flag.Int("most", 20_000_000, "the encoder's highest bitrate")
	duration := flag.Duration("duration", 50*time.Second, "how long to run")
	bond := flag.String("bond", "", "the sender's addresses, with commas between, to use at once; give it to both ends")
	latency := flag.Duration("latency", 0, "of a CCID's session; zero is the default")
	flag.Parse()

	call, receive := callGCC, receiveGCC
	if *stack != "GCC" {
		ours := dccp{ccid: must(transport.ParseCCID(*stack)), bond: *bond}
		ours.rtp.Latency = *latency
		call, receive = ours.call, ours.receive
	}
	if *to != "" {
		encode(call(*to, *start, *most), float64(*most), *duration)
		return
	}
	var mu sync.Mutex
	bytesBySecond := map[int64]int{}
	go receive(*listen, func(bytes int) {
		mu.Lock()
		defer mu.Unlock()
		bytesBySecond[time.Now().Unix()] += bytes
	})
	time.Sleep(*duration)
	mu.Lock()
	defer mu.Unlock()
	check(json.NewEncoder(os.Stdout).Encode(bytesBySecond))
}

// encode gives each frame the size that the target asks for.
func encode(s sender, most float64, duration time.Duration) {
	began := time.Now()
	for camera := time.Tick(time.Second / fps); time.Since(began) < duration; <-camera {
		rate := min(max(s.target(), least), most)
		frame := time.Since(began).Round(time.Second/fps) / (time.Second / fps) // a camera skips what it missed
		s.write(int(frame), int(rate/8/fps))
	}
}
