package negotiator

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"runtime"
	"runtime/metrics"
	"slices"
	"strings"

	"golang.org/x/crypto/argon2"

	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// ErrPassphrase means that the two ends do not have the same Config.Passphrase.
var ErrPassphrase = errors.New("the passphrases differ")

// By this project's convention, a description proves the passphrase with
//
//	a=x-auth:argon2id SALT TAG
const (
	authAttribute = "x-auth"
	authScheme    = "argon2id"
	saltLen       = 16
)

// authenticator signs and checks the descriptions of one call. The first offer
// chooses the salt.
type authenticator struct {
	passphrase string
	salt, key  []byte
}

func (a *authenticator) derive(salt []byte) {
	const passes, kibibytes, lanes = 3, 64 << 10, 4 // RFC 9106's choice for limited memory
	a.salt = salt
	a.key = argon2.IDKey([]byte(a.passphrase), salt, passes, kibibytes, lanes, sha256.Size)
	collectIfMuchOfHeap(kibibytes << 10)
}

// collectIfMuchOfHeap frees garbage of a size at once. The collector has just seen it in use, and would otherwise let
// the heap of a small program grow to twice that, all of it in pages that the host must first supply. A large heap is
// left alone, since it gains little and takes long to collect.
func collectIfMuchOfHeap(size uint64) {
	goal := []metrics.Sample{{Name: "/gc/heap/goal:bytes"}}
	metrics.Read(goal)
	if goal[0].Value.Uint64() < 3*size {
		runtime.GC()
	}
}

// tag is the MAC of a description. It leaves out the addresses and UDP ports, which someone behind a NAT may
// have to edit. An answer's tag also covers offerTag, which ties it to that offer. For an offer, offerTag is nil.
func (a *authenticator) tag(d *sdpdccp.Description, offerTag []byte) ([]byte, error) {
	body, err := d.Marshal()
	mac := hmac.New(sha256.New, a.key)
	fmt.Fprintf(mac, "dccpmedia x-auth %x\n", offerTag)
	for text := range strings.SplitSeq(string(body), "\r\nm=") {
		lines := strings.Split(strings.TrimSpace(text), "\r\n")
		if head := strings.Fields(lines[0]); len(head) > 1 && head[1] != "0" {
			head[1] = "9"
			lines[0] = strings.Join(head, " ")
		}
		slices.Sort(lines[1:])
		for _, line := range lines {
			isAddress := strings.HasPrefix(line, "o=") || strings.HasPrefix(line, "c=")
			isProof := strings.HasPrefix(strings.ToLower(line), "a="+authAttribute+":")
			if !isAddress && !isProof {
				fmt.Fprintln(mac, line)
			}
		}
		fmt.Fprintln(mac)
	}
	return mac.Sum(nil), err
}

func (a *authenticator) sign(d *sdpdccp.Description, offerTag []byte) ([]byte, error) {
	if a.passphrase == "" {
		return nil, nil
	}
	if a.key == nil {
		salt := make([]byte, saltLen)
		rand.Read(salt)
		a.derive(salt)
	}
	tag, err := a.tag(d, offerTag)
	encode := base64.RawStdEncoding.EncodeToString
	proof := authScheme + " " + encode(a.salt) + " " + encode(tag)
	d.Attributes = append(d.Attributes, sdpdccp.Attribute{Name: authAttribute, Value: proof})
	return tag, err
}

// verify returns the description's tag. Its errors name the ends by their roles, since
// they are also shown to the peer.
func (a *authenticator) verify(d *sdpdccp.Description, offerTag []byte) ([]byte, error) {
	peer, self := "offer", "answering"
	if offerTag != nil {
		peer, self = "answer", "offering"
	}
	i := slices.IndexFunc(d.Attributes, func(a sdpdccp.Attribute) bool {
		return strings.EqualFold(a.Name, authAttribute)
	})
	switch {
	case i < 0 && a.passphrase == "":
		return nil, nil
	case i < 0:
		return nil, fmt.Errorf("%w: the %s has none, and the %s end requires one", ErrPassphrase, peer, self)
	case a.passphrase == "":
		return nil, fmt.Errorf("%w: the peer's description has one, and the end that read it has none", ErrPassphrase)
	}
	words := append(strings.Fields(d.Attributes[i].Value), "", "", "")
	salt, saltErr := base64.RawStdEncoding.DecodeString(words[1])
	tag, tagErr := base64.RawStdEncoding.DecodeString(words[2])
	if words[0] != authScheme || saltErr != nil || tagErr != nil || len(salt) != saltLen || len(tag) != sha256.Size {
		return nil, fmt.Errorf("%w: the %s's a=%s is damaged or of an unknown kind", ErrPassphrase, peer, authAttribute)
	}
	if a.key == nil {
		a.derive(salt)
	}
	want, err := a.tag(d, offerTag)
	if err == nil && (!hmac.Equal(tag, want) || !bytes.Equal(salt, a.salt)) {
		err = fmt.Errorf("%w: the %s was made with a wrong one, or was altered", ErrPassphrase, peer)
	}
	return tag, err
}
