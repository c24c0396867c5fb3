package rtpwire_test

import (
	"testing"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// The bytes are laid out by hand from the tables of docs/design/wire.md.
func TestAppPacketsKeepTheirLayout(t *testing.T) {
	start := rtpwire.StreamStart{FirstSeq: 0x0102, Position: -2, FramesShed: 3}
	skip := rtpwire.Skip{From: 0x0102, Total: 0x03040506}
	receipt := rtpwire.Receipt{Source: 1, Read: 2, Window: 3}
	for want, p := range map[string]*rtcp.ApplicationDefined{
		"DMST\x01\x02\x00\x00\xff\xff\xff\xff\xff\xff\xff\xfe\x00\x00\x00\x03": start.Packet(7),
		"DMSK\x01\x02\x00\x00\x03\x04\x05\x06":                                 skip.Packet(7),
		"DMOK\x00\x00\x00\x01\x00\x00\x00\x02\x00\x00\x00\x03":                 receipt.Packet(7),
	} {
		if got := p.Name + string(p.Data); got != want || p.SSRC != 7 || p.SubType != 0 {
			t.Errorf("got %q, want %q", got, want)
		}
		gotStart, isStart := rtpwire.ParseStreamStart(p)
		gotSkip, isSkip := rtpwire.ParseSkip(p)
		gotReceipt, isReceipt := rtpwire.ParseReceipt(p)
		if isStart != (gotStart == start) || isSkip != (gotSkip == skip) || isReceipt != (gotReceipt == receipt) ||
			isStart != (p.Name == "DMST") || isSkip != (p.Name == "DMSK") || isReceipt != (p.Name == "DMOK") {
			t.Errorf("%s is read as %+v, %+v and %+v", p.Name, gotStart, gotSkip, gotReceipt)
		}

		p.Data = p.Data[:len(p.Data)-1]
		_, isStart = rtpwire.ParseStreamStart(p)
		_, isSkip = rtpwire.ParseSkip(p)
		_, isReceipt = rtpwire.ParseReceipt(p)
		if isStart || isSkip || isReceipt {
			t.Errorf("a short %s is accepted", p.Name)
		}
	}
}
