package dtlswrap_test

import (
	"errors"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/pion/dtls/v2"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// With no certificate there would be no fingerprint to check.
func TestAClientWithoutACertificateIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, wan, nil)
		go func() {
			anonymous, err := dtls.ClientWithContext(t.Context(), p.Client, &dtls.Config{
				InsecureSkipVerify:     true,
				SRTPProtectionProfiles: []dtls.SRTPProtectionProfile{dtls.SRTP_AEAD_AES_128_GCM},
			})
			if err == nil {
				_ = anonymous.Close()
			}
		}()
		_, server := ends()
		_, err := dtlswrap.Server(t.Context(), p.Server, &server.cfg)
		if err == nil || !strings.Contains(err.Error(), "client verification") {
			t.Errorf("the handshake ended with %v", err)
		}
	})
}

func TestAListenersFingerprintsCannotBeReplaced(t *testing.T) {
	inBothModes(t, func(t *testing.T, client, server *end) {
		n := newNetwork(t, wan)
		l := n.listen(t, &server.cfg)
		client.cfg.Certificate = Must(dtlswrap.NewCertificate())
		if l.Expect([]dtlswrap.Fingerprint{dtlswrap.FingerprintOf(client.cfg.Certificate)}) == nil {
			t.Error("Expect took a second set")
		}
		_, _ = dtlswrap.Dial(t.Context(), n.client, n.address(), nil, &client.cfg)
		if _, err := l.Accept(t.Context()); !errors.Is(err, dtlswrap.ErrFingerprint) {
			t.Errorf("a client from the second set: %v", err)
		}
	})
}
