package whip

import (
	"net/url"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/redact"
)

// minSecretLength is the length from which a secret is looked for in a reply. A shorter
// one may be an ordinary word of the reply, and hiding that would give it away.
const minSecretLength = 8

// hideEchoes takes out of a server's reply the secrets that the request held.
func hideEchoes(reply string, target *url.URL, token string) string {
	if token != "" {
		reply = strings.ReplaceAll(reply, "Bearer "+token, "Bearer "+redact.Mark)
	}
	secrets := []string{target.RawQuery, token}
	for _, values := range target.Query() {
		secrets = append(secrets, values...)
	}
	for _, secret := range secrets {
		if len(secret) >= minSecretLength {
			reply = strings.ReplaceAll(reply, secret, redact.Mark)
		}
	}
	return redact.Message(reply)
}
