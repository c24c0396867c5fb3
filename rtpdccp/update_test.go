package rtpdccp_test

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

var extensions = []rtpdccp.Extension{{ID: 1, URI: rtpdccp.ExtensionMID}, {ID: 4, URI: rtpdccp.ExtensionOrientation}}

func sending(mid string, conn rtpdccp.Conn) rtpdccp.Media {
	return rtpdccp.Media{MID: mid, Kind: "video", Send: &h264, Extensions: extensions, Conn: conn}
}

func receiving(mid string, conn rtpdccp.Conn) rtpdccp.Media {
	return rtpdccp.Media{MID: mid, Kind: "video", Receive: []rtpdccp.Codec{h264}, Extensions: extensions, Conn: conn}
}

func session(t *testing.T, media ...rtpdccp.Media) *rtpdccp.Session {
	s := Must(rtpdccp.NewSession(nil, media...))
	t.Cleanup(s.Abort)
	return s
}

func writePictures(t *testing.T, st *rtpdccp.Stream, from, to int) {
	t.Helper()
	for n := from; n < to; n++ {
		Check(t, st.WriteFrame(picture(n, 2500)))
	}
}

func expectPictures(t *testing.T, st *rtpdccp.Stream, from, to int) {
	t.Helper()
	var want []rtpdccp.Frame
	for n := from; n < to; n++ {
		want = append(want, picture(n, 2500))
	}
	if got := readFrames(t, st); !reflect.DeepEqual(got, want) {
		t.Errorf("section %q: %d frames, want %d to %d; %+v", st.Media().MID, len(got), from, to, st.Stats())
	}
}

func TestRTCPOnItsOwnConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The reports come after the media has ended and its connection has closed.
		media, reports := simconn.Connect(t, simnet.Link{}, nil), simconn.Connect(t, simnet.Link{Delay: 100 * ms}, nil)
		out, in := sending("v", media.Client), receiving("v", media.Server)
		out.RTCP, in.RTCP = reports.Client, reports.Server
		sender, receiver := session(t, out), session(t, in)
		writePictures(t, sender.Streams()[0], 10, 20)
		go func() { Check(t, sender.Close()) }()
		expectPictures(t, receiver.Streams()[0], 10, 20)
		<-receiver.Done()
		<-sender.Done()
		if n := media.Client.Stats().DatagramsSent; n != 30 || reports.Client.Stats().DatagramsSent == 0 ||
			receiver.Err() != nil {
			t.Errorf("%d datagrams for 30 RTP packets; %v", n, receiver.Err())
		}
	})
}

func TestABundleIsSortedByMID(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, wan, nil)
		in := session(t, receiving("a", p.Server), receiving("b", p.Server), receiving("c", p.Server)).Streams()
		named := func(ssrc uint32, mid byte) []byte { // in the one-byte form of RFC 8285 §4.2
			b := rawRTP(h264, ssrc, 0, 0, 0xbe, 0xde, 0, 1, 0x10, mid, 0, 0, byte(ssrc))
			b[0] |= 0x10
			return b
		}
		for _, b := range [][]byte{named(9, 'z'), rawRTP(h264, 8, 0, 0, 8), rawRTP(h264, 3, 0, 0, 3), named(2, 'b'),
			named(1, 'a')} {
			Must(p.Client.Write(b))
		}
		writeReport(p.Client, &rtcp.ReceiverReport{SSRC: 3},
			&rtcp.SourceDescription{Chunks: []rtcp.SourceDescriptionChunk{
				{Source: 3, Items: []rtcp.SourceDescriptionItem{{Type: 15, Text: "c"}}},
			}})
		for i, st := range in {
			if p, _, err := st.ReadRTP(); err != nil || !bytes.Equal(p.Payload, []byte{byte(i + 1)}) {
				t.Errorf("section %d: %v, %v", i, p, err)
			}
		}
		if n := in[0].Stats().Unusable; n != 2 {
			t.Errorf("%d unusable packets, want one of an unknown section and one of none", n)
		}
	})
}

func TestExtensionsOnTheWire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, wan, nil)
		f := picture(0, 1500)
		f.Orientation = rtpdccp.Orientation{Rotation: 270, Flip: true}
		Check(t, session(t, sending("v", p.Client)).Streams()[0].WriteFrame(f))
		buf := make([]byte, 1500)
		for _, want := range [][]byte{{15, 1, 'v'}, {0xbe, 0xde, 0, 1, 0x10, 'v', 0, 0},
			{0xbe, 0xde, 0, 1, 0x10, 'v', 0x40, 7}} {
			if n := Must(p.Server.Read(buf)); !bytes.Contains(buf[:n], want) {
				t.Errorf("% x lacks % x", buf[:min(n, 80)], want)
			}
		}
	})
}

func TestOrientationFollowsEachFrame(t *testing.T) {
	long := string(bytes.Repeat([]byte{'m'}, 200))
	for mid, id := range map[string]uint8{"v": 4, "w": 200, long: 4} {
		synctest.Test(t, func(t *testing.T) {
			p := simconn.Connect(t, wan, nil)
			out, in := sending(mid, p.Client), receiving(mid, p.Server)
			out.Extensions = []rtpdccp.Extension{extensions[0], {ID: id, URI: rtpdccp.ExtensionOrientation}}
			in.Extensions = out.Extensions
			sender, receiver := session(t, out), session(t, in)
			var want []rtpdccp.Frame
			for n, o := range []rtpdccp.Orientation{{}, {Rotation: 90}, {Rotation: 180, Flip: true}, {}} {
				want = append(want, picture(n, 2500))
				want[n].Orientation = o
				Check(t, sender.Streams()[0].WriteFrame(want[n]))
			}
			Check(t, sender.Close())
			if got := readFrames(t, receiver.Streams()[0]); !reflect.DeepEqual(got, want) {
				t.Errorf("with ID %d and a MID of %d bytes: %d frames differ", id, len(mid), len(got))
			}
		})
	}
}

func TestUpdate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, q := simconn.Connect(t, wan, nil), simconn.Connect(t, wan, nil)
		sender, receiver := session(t, sending("a", p.Client)), session(t, receiving("a", p.Server))
		a, inA := sender.Streams()[0], receiver.Streams()[0]
		writePictures(t, a, 0, 10)

		// A section is added, and the receiver is the later to hear of it.
		Check(t, sender.Update(sending("a", p.Client), sending("b", p.Client)))
		b := sender.Streams()[1]
		writePictures(t, b, 0, 10)
		time.Sleep(2 * time.Second)
		Check(t, receiver.Update(receiving("a", p.Server), receiving("b", p.Server)))
		inB := receiver.Streams()[1]

		// One is held and the other removed.
		Check(t, sender.Update(rtpdccp.Media{MID: "a", Kind: "video", Conn: p.Client}))
		Check(t, receiver.Update(rtpdccp.Media{MID: "a", Kind: "video", Conn: p.Server}))
		expectPictures(t, inB, 0, 10)
		if err := a.WriteFrame(picture(10, 1)); !errors.Is(err, rtpdccp.ErrNotSending) ||
			b.WriteFrame(picture(10, 1)) == nil {
			t.Errorf("writing on hold: %v", err)
		}
		time.Sleep(time.Minute)

		// It resumes, and moves to another connection with packets queued.
		Check(t, errors.Join(sender.Update(sending("a", p.Client)), receiver.Update(receiving("a", p.Server))))
		writePictures(t, a, 10, 30)
		time.Sleep(30 * ms)
		Check(t, errors.Join(sender.Update(sending("a", q.Client)), receiver.Update(receiving("a", q.Server))))
		time.Sleep(11 * time.Second)
		if _, err := p.Client.Write([]byte{0}); err == nil || !slices.Equal(sender.Streams(), []*rtpdccp.Stream{a}) {
			t.Errorf("the old connection is open, or there are %d streams", len(sender.Streams()))
		}
		writePictures(t, a, 30, 40)
		Check(t, sender.Close())
		expectPictures(t, inA, 0, 40)
	})
}
