package dtlswrap_test

import (
	"strings"
	"testing"
	"testing/synctest"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// RFC 4568 §6.1.
func TestAReceiverHoldsItsPeerToTheKeysLifetime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, wan, nil)
		a, b := Must(dtlswrap.NewSRTPKey("AEAD_AES_128_GCM")), Must(dtlswrap.NewSRTPKey("AEAD_AES_128_GCM"))
		sender := Must(dtlswrap.SDES(p.Client, a, b))
		a.Lifetime = 1
		receiver := Must(dtlswrap.SDES(p.Server, b, a))
		Must(p.Client.Write(rtpPacket(9))) // a forgery does not count
		Must(sender.Write(rtpPacket(1)))
		Must(sender.Write(rtpPacket(2)))
		read(t, receiver, rtpPacket(1))
		if _, err := receiver.Read(make([]byte, 1500)); err == nil ||
			!strings.Contains(err.Error(), "as many packets") {
			t.Errorf("past the lifetime: %v", err)
		}
	})
}

func TestSDESNeedsOneSuiteAtBothEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours := Must(dtlswrap.NewSRTPKey("AES_CM_128_HMAC_SHA1_32"))
		theirs := Must(dtlswrap.NewSRTPKey("AES_CM_128_HMAC_SHA1_80"))
		_, err := dtlswrap.SDES(simconn.Connect(t, wan, nil).Client, ours, theirs)
		if err == nil || !strings.Contains(err.Error(), "same suite") {
			t.Error(err)
		}
	})
}

// SRTCP adds the most: its index, the MKI and the tag.
func TestTheLargestReportFillsADatagram(t *testing.T) {
	inModes(t, srtpModes, func(t *testing.T, r *relay) {
		buf := make([]byte, 2000)
		copy(buf, report(1))
		_, err := r.sender.Write(buf[:r.sender.MaxPacketSize()])
		Check(t, err)
		if n := Must(r.tap.Read(buf)); n != r.feed.MaxPacketSize() {
			t.Errorf("it takes %d bytes of %d", n, r.feed.MaxPacketSize())
		}
	})
}
