package main

import (
	"context"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/gatewaytest"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

const (
	framesPerSecond = 30
	framesPerGOP    = 60
	keyframeWeight  = 5 // times the size of another frame
)

const (
	cpuMetric    = "process_cpu_seconds_total"
	memoryMetric = "process_resident_memory_bytes"
)

func subscribersMetric(transport string) string {
	return fmt.Sprintf(`gateway_subscribers{stream="bench",transport=%q}`, transport)
}

// A publisher sends the stream.
type publisher struct {
	write func(picture []byte, pts time.Duration) error
	leave func()
}

func publishDCCP(ctx context.Context, target string) (publisher, error) {
	session, err := gatewaytest.Call(ctx, target, negotiator.Config{}, gatewaytest.Track("VP8", sdpdccp.SendOnly))
	if err != nil {
		return publisher{}, err
	}
	write := func(picture []byte, pts time.Duration) error {
		return session.Streams()[0].WriteFrame(rtpdccp.Frame{Data: picture, PTS: pts})
	}
	return publisher{write, session.Abort}, nil
}

type result struct {
	due, received int64
	shed          float64 // by the gateway
	cpu           float64 // cores, while the stream ran
	memory        float64 // resident bytes beyond the empty gateway's
}

func frameSize(number int) int {
	size := *rate / 8 * framesPerGOP / framesPerSecond / (framesPerGOP - 1 + keyframeWeight)
	if number%framesPerGOP == 0 {
		size *= keyframeWeight
	}
	return max(size, 16)
}

// audience counts the frames that arrive at their full size.
type audience struct {
	members []io.Closer
	frames  atomic.Int64
}

func (a *audience) leave() {
	var leaving sync.WaitGroup
	for _, m := range a.members {
		leaving.Go(func() { _ = m.Close() })
	}
	leaving.Wait()
}

func (a *audience) got(number, size int) {
	if size == frameSize(number) {
		a.frames.Add(1)
	}
}

// awaitSubscribers waits until the gateway counts them all, and returns its metrics at that moment.
func awaitSubscribers(ctx context.Context, address, transport string) (metrics map[string]float64, err error) {
	connected := subscribersMetric(transport)
	for int(metrics[connected]) < *subscribers {
		metrics, err = gatewaytest.Metrics(address)
		if err != nil {
			return nil, err
		}
		if ctx.Err() != nil {
			return nil, fmt.Errorf("only %v subscribers connected", metrics[connected])
		}
		time.Sleep(100 * time.Millisecond)
	}
	return metrics, nil
}

func measure(address, transport string) (r result, _ error) {
	ctx, cancel := context.WithTimeout(context.Background(), *duration+2*time.Minute)
	defer cancel()
	target := address + "/bench"
	publish := publishDCCP
	if transport == overPion {
		publish = publishWebRTC
	}
	source, err := publish(ctx, target)
	if err != nil {
		return r, err
	}
	defer source.leave()
	empty, err := gatewaytest.Metrics(address)
	if err != nil {
		return r, err
	}
	var a audience
	defer a.leave()
	for range *subscribers {
		if err := joiners[transport](ctx, target, &a); err != nil {
			return r, err
		}
	}
	before, err := awaitSubscribers(ctx, address, transport)
	if err != nil {
		return r, err
	}

	frames, began := int(duration.Seconds()*framesPerSecond), time.Now()
	for i := range frames {
		pts := time.Duration(i) * time.Second / framesPerSecond
		time.Sleep(time.Until(began.Add(pts)))
		picture := gatewaytest.Picture(i, frameSize(i), i%framesPerGOP == 0)
		if err := source.write(picture, pts); err != nil {
			return r, err
		}
	}
	// A gateway that has fallen behind is charged for the rest of its work too.
	r.due = int64(frames * *subscribers)
	for seen := int64(-1); a.frames.Load() > seen && a.frames.Load() < r.due; time.Sleep(500 * time.Millisecond) {
		seen = a.frames.Load()
	}
	after, err := gatewaytest.Metrics(address)
	if err != nil {
		return r, err
	}
	r.received = a.frames.Load()
	r.cpu = (after[cpuMetric] - before[cpuMetric]) / duration.Seconds()
	r.memory = after[memoryMetric] - empty[memoryMetric]
	r.shed = after[`gateway_shed_frames_total{stream="bench"}`]
	return r, nil
}
