package transport_test

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"
)

// RFC 5061 §5.1, A4 and B3 to B5: an unconfirmed request comes again as it was, each time
// after twice the wait. The peer here answers everything else, so the path stays healthy.
func TestAnUnconfirmedRequestIsRepeatedWithBackoff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := callMultipath(t, "")
		sub, confirms, nonce := r.join(1)
		// The stack asks that the new subflow be a standby, by MP_PRIO.
		sub.send(rawPacket{kind: ack, options: hexf("%x 2e 17 05 %x", confirms, r.ownMAC(unhex("aabbccdd"), nonce))})

		const timeout = 30 * time.Second // the default
		var copies []rawPacket
		var times []time.Time
		for end := time.After(2 * timeout); end != nil; {
			select {
			case p := <-r.inbox:
				peer := r
				if p.dst == sub.port {
					peer = sub
				}
				peer.gsr = p.seq
				if p.kind == sync {
					peer.send(rawPacket{kind: syncAck})
				}
				if p.option(9) != nil {
					copies = append(copies, p)
					times = append(times, time.Now())
				}
			case <-end:
				end = nil
			}
		}

		if len(copies) < 4 {
			t.Fatalf("%d copies, at %v", len(copies), times)
		}
		const roundTrip = 20 * ms
		firstWait := times[1].Sub(times[0])
		if firstWait <= roundTrip {
			t.Errorf("the first wait, %v, leaves no time for an answer", firstWait)
		}
		last, next := times[len(times)-1].Sub(times[0]), firstWait<<(len(times)-1)
		if last > timeout || last+next < timeout {
			t.Errorf("the last copy came after %v, want the last that fits in %v", last, timeout)
		}
		for i := 1; i < len(copies); i++ {
			if got, want := times[i].Sub(times[i-1]), firstWait<<(i-1); got != want {
				t.Errorf("copy %d came after %v, want %v", i, got, want)
			}
			if !bytes.Equal(copies[i].option(4), copies[0].option(4)) || !bytes.Equal(copies[i].option(9), []byte{1}) {
				t.Errorf("copy %d has the options % x, and the first % x", i, copies[i].options, copies[0].options)
			}
		}
		if _, err := r.conn.Write([]byte("x")); err != nil {
			t.Errorf("the connection ended with the request: %v", err)
		}
	})
}
