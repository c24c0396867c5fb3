package negotiator

import (
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

func offerWith(label rtpdccp.Label) string {
	track := Track{Kind: "audio", Codecs: []rtpdccp.Codec{rtpdccp.CodecOpus}, Label: label}
	call := Must(Offer(&Config{Address: "127.0.0.1:0"}, track))
	defer call.Close()
	return string(call.SDP())
}

func TestALabelUsesTheStandardLines(t *testing.T) {
	offer := offerWith(rtpdccp.Label{Language: "pt-BR", Title: "Dub\r\na=inactive", Alternative: true})
	for _, want := range []string{"\na=lang:pt-BR\r", "\ni=Dub  a=inactive\r", "\na=content:alt\r"} {
		if !strings.Contains(offer, want) {
			t.Errorf("want %q in\n%s", want, offer)
		}
	}
}

func TestAFormatWithoutAClockRateIsDeclined(t *testing.T) {
	offer := strings.Replace(offerWith(rtpdccp.Label{}), "opus/48000/2", "mpeg4-generic", 1)
	track := Track{Kind: "audio", Codecs: []rtpdccp.Codec{rtpdccp.CodecAAC}}
	call := Must(Answer(&Config{Address: "127.0.0.1:0"}, []byte(offer), track))
	defer call.Close()
	if call.Err() == nil {
		t.Errorf("the answer is\n%s", call.SDP())
	}
}
