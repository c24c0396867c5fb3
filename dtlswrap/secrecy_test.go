package dtlswrap_test

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"math/big"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// expectHidden fails if any verb prints the start of the secret, in any usual notation.
func expectHidden(t *testing.T, secret []byte, values ...any) {
	t.Helper()
	start := secret[:6]
	notations := []string{
		string(start),
		strings.Trim(fmt.Sprintf("%d", start), "[]"),
		strings.Trim(strings.TrimPrefix(fmt.Sprintf("%#v", start), "[]byte"), "{}"),
		fmt.Sprintf("%x", start),
		base64.StdEncoding.EncodeToString(start),
		new(big.Int).SetBytes(secret).String()[:15],
	}
	for _, value := range values {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%d", "%x"} {
			text := fmt.Sprintf(verb, value)
			for _, notation := range notations {
				if strings.Contains(text, notation) {
					t.Errorf("%s of a %T shows the key: %.200s", verb, value, text)
				}
			}
		}
	}
}

func TestAnSRTPKeyIsNeverPrinted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		key, other := Must(dtlswrap.NewSRTPKey("AEAD_AES_128_GCM")), Must(dtlswrap.NewSRTPKey("AEAD_AES_128_GCM"))
		expectHidden(t, key.Value, key, &key, []dtlswrap.SRTPKey{key}, struct{ Key dtlswrap.SRTPKey }{key})
		if text := fmt.Sprint(key); !strings.Contains(text, key.Suite) {
			t.Errorf("%q does not name the suite", text)
		}

		// An a=crypto line that lacks a field has its key where the suite belongs.
		encoded := base64.StdEncoding.EncodeToString(key.Value)
		for _, suite := range []string{encoded, "inline:" + encoded, "AEAD_AES_128_GCM " + encoded} {
			misplaced := dtlswrap.SRTPKey{Suite: suite}
			expectHidden(t, key.Value, misplaced, misplaced.Check())
		}
		if err := (dtlswrap.SRTPKey{Suite: "F8_128_HMAC_SHA1_80"}).Check(); !strings.Contains(err.Error(), "F8_128") {
			t.Errorf("%q does not name the suite", err)
		}

		p := simconn.Connect(t, wan, nil)
		short := dtlswrap.SRTPKey{Suite: key.Suite, Value: key.Value[:20]}
		_, same := dtlswrap.SDES(p.Server, key, key)
		_, cut := dtlswrap.SDES(p.Server, short, other)
		expectHidden(t, key.Value, same, cut, Must(dtlswrap.SDES(p.Client, key, other)))
	})
}

func TestAPrivateKeyIsNeverPrinted(t *testing.T) {
	e, _ := ends()
	expectHidden(t, Must(e.cfg.Certificate.PrivateKey.(*ecdsa.PrivateKey).Bytes()), e.cfg, &e.cfg)

	// This kind of key is a slice, so no pointer hides it.
	seed := bytes.Repeat([]byte("secret!!"), 4)
	e.cfg.Certificate = &tls.Certificate{Certificate: [][]byte{{1}}, PrivateKey: ed25519.NewKeyFromSeed(seed)}
	_, err := dtlswrap.NewTunnel(nil, &e.cfg)
	expectHidden(t, seed, e.cfg, &e.cfg, err)
}
