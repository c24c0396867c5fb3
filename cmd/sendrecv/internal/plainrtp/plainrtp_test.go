package plainrtp

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// byHand is what people write for GStreamer's rtpvp8pay and rtpopuspay.
const byHand = "m=video 5000 RTP/AVP 96\nc=IN IP4 127.0.0.1\na=rtpmap:96 VP8/90000\n" +
	"m=audio 5002 RTP/AVP 0 97\nc=IN IP4 127.0.0.1\na=rtpmap:97 OPUS/48000/2\n"

// offline returns a reader with no sockets, to put datagrams into.
func offline() *Reader { return newReader(Must(Parse([]byte(byHand))), time.Second, func(string) {}) }

func readAll(t *testing.T, r *Reader) (frames []media.Frame) {
	t.Helper()
	for f, err := r.Read(); !errors.Is(err, io.EOF); f, err = r.Read() {
		Check(t, err)
		frames = append(frames, f)
	}
	return frames
}

func (r *Reader) put(source int, p interface{ Marshal() ([]byte, error) }) {
	r.datagrams <- datagram{r.sources[source], Must(p.Marshal()), time.Now()}
}

// packet returns half of a VP8 frame. Every third frame is a keyframe, and the counters wrap.
func packet(n int) *rtp.Packet {
	frame, second := n/2, n%2 == 1
	p := &rtp.Packet{Payload: []byte{0x10, byte(min(frame%3, 1)), byte(frame)}, Header: rtp.Header{
		Version: 2, PayloadType: 96, SSRC: 1, Marker: second,
		SequenceNumber: uint16(65530 + n), Timestamp: uint32(1<<32 - 9000 + int64(frame)*3600),
	}}
	if second {
		p.Payload = []byte{0, 0xee}
	}
	return p
}

func TestOrderAndLoss(t *testing.T) {
	for name, c := range map[string]struct{ packets, frames []int }{
		"reordered and repeated": {[]int{1, 0, 2, 2, 5, 3, 4, 0, 7, 6}, []int{0, 1, 2, 3}},
		"a first half is lost":   {[]int{0, 1, 3, 4, 5, 6, 7}, []int{0, 3}},
		"a second half is lost":  {[]int{0, 1, 2, 3, 4, 6, 7, 8, 9}, []int{0, 1, 3, 4}},
		"the end is lost":        {[]int{0, 1, 2}, []int{0}},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := offline()
			for _, n := range c.packets {
				r.put(0, packet(n))
			}
			var got []int
			for _, f := range readAll(t, r) {
				got = append(got, int(f.Data[1]))
				if len(f.Data) != 3 || f.PTS != time.Duration(f.Data[1])*40*time.Millisecond {
					t.Errorf("%s: %+v", name, f)
				}
			}
			if !slices.Equal(got, c.frames) {
				t.Errorf("%s: frames %v, want %v", name, got, c.frames)
			}
		})
	}
}

func TestSenderReportsLineUpTheTracks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := offline()
		r.put(0, packet(0))
		r.put(0, packet(1))
		sound := rtp.Header{Version: 2, PayloadType: 97, SSRC: 2, Timestamp: 4800}
		r.put(1, &rtp.Packet{Header: sound, Payload: []byte{0xfc}})
		r.put(0, &rtcp.SenderReport{SSRC: 1, NTPTime: 7 << 32, RTPTime: packet(0).Timestamp})
		r.put(1, &rtcp.SenderReport{SSRC: 2, NTPTime: 7<<32 + 1<<31})
		r.put(0, &rtcp.Goodbye{Sources: []uint32{1}})
		r.put(1, &rtcp.Goodbye{Sources: []uint32{2}})
		start := time.Now()
		frames := readAll(t, r)
		if len(frames) != 2 || frames[1].PTS != 600*time.Millisecond || time.Since(start) >= r.silence {
			t.Errorf("%+v after %v", frames, time.Since(start))
		}
	})
}

func TestASenderMayRestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := offline()
		go func() {
			for ssrc, pause := range []time.Duration{0, takeover / 2, takeover} { // the second is an intruder
				time.Sleep(pause)
				for n := range 2 {
					p := packet(n)
					p.SSRC = uint32(ssrc)
					r.put(0, p)
				}
			}
		}()
		if frames := readAll(t, r); len(frames) != 2 || frames[1].PTS != takeover*3/2 {
			t.Errorf("%+v", frames)
		}
	})
}

func TestAnotherPayloadTypeIsNamedOnceItTakesOver(t *testing.T) {
	for everyOther, want := range map[bool]int{true: 0, false: 1} {
		synctest.Test(t, func(t *testing.T) {
			var warnings []string
			r := offline()
			r.warn = func(text string) { warnings = append(warnings, text) }
			go func() {
				for n := range 100 {
					p := packet(n)
					if n >= 10 && (!everyOther || n%2 == 0) {
						p.PayloadType = 100
					}
					r.put(0, p)
					time.Sleep(40 * time.Millisecond)
				}
			}()
			readAll(t, r)
			if len(warnings) != want || want > 0 && !strings.Contains(warnings[0], "type 100 are left out") {
				t.Errorf("with %d expected, the warnings are %q", want, warnings)
			}
		})
	}
}

// ffmpeg leaves an MP4's parameter sets out of the packets, and has them only in its SDP.
func TestKeyframesGetTheParameterSetsOfTheSDP(t *testing.T) {
	const sdp = "m=video 5000 RTP/AVP 96\nc=IN IP4 127.0.0.1\na=rtpmap:96 H264/90000\n" +
		"a=fmtp:96 sprop-parameter-sets=Z0IAHoA=,aME=\n"
	const start, sps, pps, idr = "\x00\x00\x00\x01", "\x67\x42\x00\x1e\x80", "\x68\xc1", "\x65\x88"
	synctest.Test(t, func(t *testing.T) {
		r := newReader(Must(Parse([]byte(sdp))), time.Second, nil)
		r.put(0, &rtp.Packet{Header: rtp.Header{Version: 2, PayloadType: 96, Marker: true}, Payload: []byte(idr)})
		if frames := readAll(t, r); len(frames) != 1 || string(frames[0].Data) != start+sps+start+pps+start+idr {
			t.Errorf("%+v", frames)
		}
	})
}

func TestUnusableDescriptions(t *testing.T) {
	for section, want := range map[string]string{
		"m=audio 5000 RTP/AVP 99":                         "payload type 99",
		"m=audio 5000 RTP/AVP 9":                          `"G722"`,
		"m=video 5000 RTP/SAVP 96\na=rtpmap:96 VP8/90000": "not plain RTP",
		"m=video 0 RTP/AVP 96\na=rtpmap:96 VP8/90000":     "no port",
		"m=video 5000 RTP/AVP 96\na=rtpmap:96 JPEG/90000": `"JPEG"`,
	} {
		_, err := Parse([]byte("v=0\nc=IN IP4 127.0.0.1\n" + section))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", section, err)
		}
	}
	_, _, err := NewWriter(Must(Parse([]byte(byHand))), []media.Track{{Codec: rtpdccp.CodecH264}}, nil)
	if !strings.Contains(fmt.Sprint(err), "does not describe the stream's video, H264/90000") {
		t.Errorf("H.264 for a VP8 section: %v", err)
	}
}

func FuzzDatagrams(f *testing.F) {
	report := Must((&rtcp.SenderReport{SSRC: 1}).Marshal())
	f.Add(bytes.Join([][]byte{Must(packet(0).Marshal()), Must(packet(1).Marshal()), report}, []byte("|")))
	f.Fuzz(func(t *testing.T, all []byte) {
		r, now := newReader(Must(Parse([]byte(byHand))), 0, func(string) {}), time.Now()
		for data := range bytes.SplitSeq(all, []byte("|")) {
			now = now.Add(reorderWait / 2)
			for _, s := range r.sources {
				r.take(datagram{s, data, now})
			}
			r.release(now)
		}
		for r.frames.Len() > 0 {
			if frame := r.frames.Pop(); len(frame.Data) == 0 || len(frame.Data) > len(all) {
				t.Errorf("a frame of %d bytes", len(frame.Data))
			}
		}
	})
}
