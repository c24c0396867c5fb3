package signal

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/redact"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

const pollInterval = 50 * time.Millisecond

// ReadFile returns a regular file, cut just past the size that an SDP body may have.
func ReadFile(path string) ([]byte, error) {
	if info, err := os.Stat(path); err != nil {
		return nil, err
	} else if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, sdpdccp.MaxSize+1))
}

// WriteFile writes a body all at once, for its owner alone, since it may hold a key.
// It replaces nothing but an earlier body.
func WriteFile(path string, body []byte) error {
	old, err := ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if _, err := sdpdccp.Parse(old); err != nil && len(bytes.TrimSpace(old)) > 0 {
		return fmt.Errorf("%s holds something other than SDP; remove it, or name another file", path)
	}
	temporary, err := os.CreateTemp(filepath.Dir(path), ".sdp-*")
	if err != nil {
		return fmt.Errorf("writing %s: %w", path, cmp.Or(errors.Unwrap(err), err))
	}
	defer os.Remove(temporary.Name())
	_, err = temporary.Write(body)
	if err = cmp.Or(err, temporary.Close()); err != nil {
		return err
	}
	return os.Rename(temporary.Name(), path)
}

// AwaitFile waits for a file to hold something other than old, and to stop changing.
// What is not yet SDP gets longer, since its writer may only have paused.
func AwaitFile(ctx context.Context, path string, old []byte) ([]byte, error) {
	const settled, givenUp = 2, 20 // polls
	var last []byte
	for still := 0; ; still++ {
		body, err := ReadFile(path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		if len(body) == 0 || bytes.Equal(body, old) || !bytes.Equal(body, last) {
			last, still = body, 0
		}
		if still >= settled {
			if _, err := sdpdccp.Parse(body); err == nil || still >= givenUp {
				return body, nil
			}
		}
		select {
		case <-time.After(pollInterval):
		case <-ctx.Done():
			if _, err := sdpdccp.Parse(body); err != nil && still > 0 {
				return nil, fmt.Errorf("%s: %w", path, err)
			}
			return nil, context.Cause(ctx)
		}
	}
}

// Files outlast a run, so an answer names its offer: the user name of its o= line is
// this, and then the offer's session number.
const replyPrefix = "re-"

// refusalAttribute gives the reason in an answer that declines everything.
const refusalAttribute = "x-refusal"

func replyName(offer *sdpdccp.Description) string {
	return replyPrefix + strconv.FormatUint(offer.Origin.SessionID, 10)
}

// Mark returns an answer that names its offer.
func Mark(answer, offer []byte) ([]byte, error) {
	a, answerErr := sdpdccp.Parse(answer)
	o, offerErr := sdpdccp.Parse(offer)
	if err := cmp.Or(answerErr, offerErr); err != nil {
		return nil, err
	}
	a.Origin.Username = replyName(o)
	return a.Marshal()
}

// Refuse returns an answer that declines all of an offer, or nil if that is not SDP.
func Refuse(offer []byte, reason string) []byte {
	o, err := sdpdccp.Parse(offer)
	if err != nil {
		return nil
	}
	d := sdpdccp.Description{
		Origin: sdpdccp.Origin{Username: replyName(o), Address: "0.0.0.0"}, Address: "0.0.0.0", Start: o.Start, Stop: o.Stop,
		Attributes: []sdpdccp.Attribute{{Name: refusalAttribute, Value: reason}},
	}
	for _, m := range o.Media {
		d.Media = append(d.Media, sdpdccp.Media{Kind: m.Kind, Proto: m.Proto, MID: m.MID, Formats: []sdpdccp.Format{{ID: m.Formats[0].ID}}})
	}
	body, _ := d.Marshal()
	return body
}

// Answers reports whether an answer may be to this offer, and if so any refusal in it.
func Answers(answer, offer []byte) (ours bool, refusal error) {
	a, answerErr := sdpdccp.Parse(answer)
	o, offerErr := sdpdccp.Parse(offer)
	if answerErr == nil && offerErr == nil {
		if name := a.Origin.Username; strings.HasPrefix(name, replyPrefix) && name != replyName(o) {
			return false, nil
		}
		for _, attribute := range a.Attributes {
			if attribute.Name == refusalAttribute {
				refusal = fmt.Errorf("the peer refused the call: %.*s", maxReason, redact.Message(attribute.Value))
			}
		}
	}
	return true, refusal
}
