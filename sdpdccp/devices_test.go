package sdpdccp

import (
	"reflect"
	"strings"
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func TestFaultsOfRealDevicesAreWarnings(t *testing.T) {
	const body = "v=0\no=- 1 1 IN IP4 192.0.2.1\ns=-\nc=IN IP4 192.0.2.1\nt=now-\n" +
		"m=video 5000 RTP/AVP 96\na=rtpmap:96 H264\n" +
		"m=audio 5002 RTP/AVP 8 97\na=rtpmap:8 PCMA/\na=rtpmap:97 MPEG4-GENERIC\n"
	d, warnings, err := Check([]byte(body))
	testenv.Check(t, err)
	var rates []uint32
	for _, m := range d.Media {
		for _, f := range m.Formats {
			rates = append(rates, f.ClockRate)
		}
	}
	var lines []int
	for _, w := range warnings {
		if strings.Contains(w.Reason, " is assumed") {
			lines = append(lines, w.Line)
		}
	}
	if !reflect.DeepEqual(rates, []uint32{90000, 8000, 0}) || !reflect.DeepEqual(lines, []int{5, 7, 9, 10}) {
		t.Errorf("the clock rates are %v, and the warnings %v", rates, warnings)
	}
	if again := testenv.Must(Parse(testenv.Must(d.Marshal()))); !reflect.DeepEqual(again, d) {
		t.Errorf("written and read again, it is %+v", again)
	}
}
