package negotiator_test

import (
	"regexp"
	"strings"
	"testing"
	"testing/synctest"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
)

func TestARefusedKeyIsNotShown(t *testing.T) {
	const key, suite = "Zq7Xw2Kv9Jp4Hn6Gm8Fb3Dc5Yt1Ur0WsQx7Lz2Vk", "AES_CM_128_HMAC_SHA1_80"
	cryptoLine := regexp.MustCompile(`a=crypto:[^\r]*\r\n(a=crypto:[^\r]*\r\n)*`)
	for value, want := range map[string]string{
		suite + " inline:" + key + " FEC_KEY=inline:" + key:  "FEC_KEY", // RFC 4568 §6.3.5
		suite + " inline:" + key + " UNENCRYPTED_SRTP":       "UNENCRYPTED_SRTP",
		suite + " inline:" + key + " inline:" + key:          "parameter",
		suite + " inline:" + key[:20] + " " + key[20:]:       "parameter",
		suite + " inline:" + key[:20] + " " + key[20:] + "=": "parameter",
		suite + " inline:" + key + "|soon":                   "lifetime",
		suite + " inline:" + key[:36]:                        "27 bytes",
		"inline:" + key + " inline:" + key:                   "suite",
		key + " inline:" + key:                               "suite",
		"F8_128_HMAC_SHA1_80 inline:" + key:                  "F8_128_HMAC_SHA1_80",
	} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t)
			p.use(negotiator.SDES)
			damage := func(body []byte) []byte {
				return cryptoLine.ReplaceAll(body, []byte("a=crypto:2 "+value+"\r\n"))
			}
			offer := Must(negotiator.Offer(&p.offering, video))
			defer offer.Close()
			answer := Must(negotiator.Answer(&p.answering, offer.SDP(), video))
			defer answer.Close()

			declining, offerErr := negotiator.Answer(&p.answering, damage(offer.SDP()), video)
			if offerErr == nil {
				defer declining.Close()
				offerErr = declining.Err()
			}
			for _, err := range []error{offerErr, offer.SetAnswer(damage(answer.SDP()))} {
				if err == nil || !strings.Contains(err.Error(), want) {
					t.Fatalf("%s: got %v, want %q", value, err, want)
				}
				ExpectHidden(t, key, err.Error())
			}
		})
	}
}
