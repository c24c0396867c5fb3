package dtlswrap_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/internal/bulk"
	"github.com/dccpmedia/dccpmedia/internal/door"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

func inBulk(c *dtlswrap.Conn) bulk.Conn { return door.Open(c) }

// packetSink keeps a copy of each packet.
type packetSink [][]byte

func (*packetSink) Room(size int) []byte { return make([]byte, 0, size) }
func (s *packetSink) Add(b []byte)       { *s = append(*s, bytes.Clone(b)) }

// expectReceived compares all that the receiver gives in bulk.
func (r *relay) expectReceived(want ...[]byte) {
	r.t.Helper()
	Check(r.t, r.receiver.SetReadDeadline(time.Now().Add(time.Second)))
	var got packetSink
	for err := error(nil); err == nil; {
		err = inBulk(r.receiver).Receive(&got)
	}
	if !slices.EqualFunc(got, want, bytes.Equal) {
		r.t.Errorf("received % x, want % x", got, want)
	}
}

func TestABatchLosesOnlyThePacketsThatAreRefused(t *testing.T) {
	inModes(t, srtpModes, func(t *testing.T, r *relay) {
		tooLarge := append(media(1, 2, 0), make([]byte, 1500)...)
		batch := []bulk.Datagram{
			{Data: media(1, 1, 0)}, {Data: media(1, 1, 0)}, {Data: tooLarge}, {Data: report(1)}, {Data: media(1, 2, 0)},
		}
		inBulk(r.sender).SendAll(batch, bulk.Options{})
		_, isTooLarge := errors.AsType[*transport.SizeError](batch[2].Err)
		if !errors.Is(batch[1].Err, rtpwire.ErrRepeatedSequenceNumber) || !isTooLarge {
			t.Errorf("a repeated packet got %v, and a large one %v", batch[1].Err, batch[2].Err)
		}
		for _, want := range [][]byte{media(1, 1, 0), report(1), media(1, 2, 0)} {
			buf := make([]byte, 200)
			if !r.opens(buf[:Must(r.tap.Read(buf))], want) {
				t.Errorf("% x was not sealed right", want)
			}
		}
	})
}

func TestOnlyGenuinePacketsComeInBulk(t *testing.T) {
	inModes(t, allModes, func(t *testing.T, r *relay) {
		first, second, third := r.seal(media(1, 1, 0)), r.seal(media(1, 2, 0)), r.seal(media(1, 3, 0))
		forged := bytes.Clone(third)
		forged[len(forged)-1]++
		for _, datagram := range [][]byte{first, second, second, nil, forged, third} {
			Must(r.feed.Write(datagram))
		}
		r.expectReceived(media(1, 1, 0), media(1, 2, 0), media(1, 3, 0))
		if rejected := r.receiver.Rejected(); rejected != 2 {
			t.Errorf("%d were rejected, want the replay and the forgery", rejected)
		}
	})
}

// RFC 5238 §3 lets a packet hold several records.
func TestAllTheRecordsOfADatagramComeInBulk(t *testing.T) {
	inModes(t, []string{"records"}, func(_ *testing.T, r *relay) {
		// The server has read the first record of all before anybody asks.
		Must(r.feed.Write(slices.Concat(r.seal([]byte("a")), r.seal([]byte("b")), r.seal([]byte("c")))))
		Must(r.feed.Write(slices.Concat(r.seal([]byte("d")), r.seal([]byte("e")))))
		r.expectReceived([]byte("a"), []byte("b"), []byte("c"), []byte("d"), []byte("e"))
	})
}
