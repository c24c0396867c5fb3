package grid

import (
	"encoding/binary"
	"math"
	"sync/atomic"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
)

const cubicPort = 5201

// cubicFlow is a bulk sender with the window of RFC 9438, counted in packets. It shares no code with the live
// CCID. Each packet is echoed, and one that a later echo passes over is lost.
type cubicFlow struct {
	from, to *simnet.Socket

	sent, acked   uint64 // the numbers after the last
	recoveryEnds  uint64
	cwnd, wMax    float64
	wEst          float64
	epoch         time.Time // zero in slow start
	bytesReceived atomic.Int64
}

const cubicPacket = 1500

func (w *world) startCubic() *cubicFlow {
	f := &cubicFlow{from: w.Listen("192.0.2.1:5200"), to: w.Listen("192.0.2.2:5201"), cwnd: 10}
	w.t.Cleanup(func() {
		_ = f.from.Close()
		_ = f.to.Close()
	})
	go f.echo()
	go f.run()
	return f
}

func (f *cubicFlow) echo() {
	number := make([]byte, 8)
	for _, from, err := f.to.ReadFrom(number); err == nil; _, from, err = f.to.ReadFrom(number) {
		f.bytesReceived.Add(cubicPacket)
		_, _ = f.to.WriteTo(number, from)
	}
}

func (f *cubicFlow) run() {
	packet := make([]byte, cubicPacket-28)
	for {
		for ; float64(f.sent-f.acked) < f.cwnd; f.sent++ {
			binary.BigEndian.PutUint64(packet, f.sent)
			_, _ = f.from.WriteTo(packet, f.to.LocalAddr())
		}
		if _, _, err := f.from.ReadFrom(packet[:8]); err != nil {
			return
		}
		f.acknowledge(binary.BigEndian.Uint64(packet))
	}
}

func (f *cubicFlow) acknowledge(number uint64) {
	const beta, c = 0.7, 0.4
	isNewLoss := number > f.acked && f.acked >= f.recoveryEnds
	f.acked = number + 1
	switch {
	case isNewLoss:
		if f.cwnd < f.wMax {
			f.wMax = f.cwnd * (1 + beta) / 2
		} else {
			f.wMax = f.cwnd
		}
		f.cwnd = max(f.cwnd*beta, 4)
		f.wEst = f.cwnd
		f.epoch = time.Now()
		f.recoveryEnds = f.sent
	case f.epoch.IsZero():
		f.cwnd++
	case f.acked > f.recoveryEnds:
		t := time.Since(f.epoch).Seconds() - math.Cbrt(f.wMax*(1-beta)/c)
		f.wEst += 3 * (1 - beta) / (1 + beta) / f.cwnd
		target := min(f.wMax+c*t*t*t, 1.5*f.cwnd)
		f.cwnd = max(f.wEst, f.cwnd+max(target-f.cwnd, 0)/f.cwnd)
	}
}
