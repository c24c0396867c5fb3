package sdpdccp

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Crypto is an a=crypto line with inline keys (RFC 4568 §9.2).
type Crypto struct {
	Tag        int
	Suite      string // in upper case, as in "AES_CM_128_HMAC_SHA1_80"
	Keys       []CryptoKey
	Parameters []string
}

// CryptoKey is one key of an a=crypto line.
type CryptoKey struct {
	Value     []byte // the master key, then the master salt
	Lifetime  uint64 // in packets; zero is the suite's own
	MKI       uint64
	MKILength int // in bytes; zero if packets carry no MKI
}

func (m *Media) parseCrypto(a Attribute) error {
	words := strings.Fields(a.Value)
	if len(words) < 3 {
		return errors.New("want a tag, a suite, and inline: with a key")
	}
	tag, err := strconv.ParseUint(words[0], 10, 30)
	if err != nil {
		return errors.New("the tag is not a number of up to nine digits")
	}
	c := Crypto{Tag: int(tag), Suite: strings.ToUpper(words[1]), Parameters: append([]string(nil), words[3:]...)}
	for param := range strings.SplitSeq(words[2], ";") {
		method, info, _ := strings.Cut(param, ":")
		if !strings.EqualFold(method, "inline") {
			m.Attributes = append(m.Attributes, a)
			return nil
		}
		key, err := parseKey(info)
		if err != nil {
			return err
		}
		c.Keys = append(c.Keys, key)
	}
	if slices.ContainsFunc(m.Cryptos, func(other Crypto) bool { return other.Tag == c.Tag }) {
		return errors.New("an earlier line has the same tag")
	}
	m.Cryptos = append(m.Cryptos, c)
	return nil
}

func parseKey(info string) (key CryptoKey, err error) {
	parts := strings.Split(info, "|")
	key.Value, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(parts[0], "="))
	if err != nil || len(key.Value) == 0 {
		return key, errors.New("the key is not base64")
	}
	for _, part := range parts[1:] {
		if mki, length, ok := strings.Cut(part, ":"); ok {
			key.MKILength, _ = strconv.Atoi(length)
			key.MKI, err = strconv.ParseUint(mki, 10, 64)
			if err != nil || key.MKILength < 1 || key.MKILength > 128 {
				return key, errors.New("want the MKI as a number, a colon, and a length from 1 to 128")
			}
			continue
		}
		number, power := strings.CutPrefix(part, "2^")
		key.Lifetime, err = strconv.ParseUint(number, 10, 64)
		if power {
			key.Lifetime = 1 << key.Lifetime
		}
		if err != nil || key.Lifetime == 0 {
			return key, errors.New("want the key's lifetime as a number of packets, such as 2^31")
		}
	}
	return key, nil
}

func (c Crypto) value() string {
	var keys []string
	for _, k := range c.Keys {
		key := "inline:" + base64.StdEncoding.EncodeToString(k.Value)
		if k.Lifetime != 0 {
			key += fmt.Sprintf("|%d", k.Lifetime)
		}
		if k.MKILength != 0 {
			key += fmt.Sprintf("|%d:%d", k.MKI, k.MKILength)
		}
		keys = append(keys, key)
	}
	words := []string{strconv.Itoa(c.Tag), word(c.Suite), strings.Join(keys, ";")}
	return strings.Join(append(words, c.Parameters...), " ")
}
