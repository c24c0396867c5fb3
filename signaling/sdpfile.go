package signaling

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
	"github.com/dccpmedia/dccpmedia/internal/whip"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

const (
	pollInterval = 50 * time.Millisecond
	// A file is taken once it has stayed the same for this many polls. One that is not valid
	// SDP gets longer, since its writer may only have paused.
	pollsIfValid, pollsIfInvalid = 2, 20
)

// readFile returns a regular file, cut just past the size that an SDP body may have.
func readFile(path string) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, sdpdccp.MaxSize+1))
}

// writeFile writes a body all at once, for its owner alone, since it may hold a key.
// It replaces nothing but an earlier body.
func writeFile(path string, body []byte) error {
	old, err := readFile(path)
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
	if err := cmp.Or(err, temporary.Close()); err != nil {
		return err
	}
	return os.Rename(temporary.Name(), path)
}

// awaitFile waits for a file to hold something other than old, and to stop changing.
func awaitFile(ctx context.Context, path string, old []byte) ([]byte, error) {
	var last []byte
	for unchangedPolls := 0; ; unchangedPolls++ {
		body, err := readFile(path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		if len(body) == 0 || bytes.Equal(body, old) || !bytes.Equal(body, last) {
			last = body
			unchangedPolls = 0
		}
		if unchangedPolls >= pollsIfValid {
			if _, err := sdpdccp.Parse(body); err == nil || unchangedPolls >= pollsIfInvalid {
				return body, nil
			}
		}
		select {
		case <-time.After(pollInterval):
		case <-ctx.Done():
			// What is wrong with a file that did appear says more than the end of the wait.
			if _, err := sdpdccp.Parse(body); err != nil && unchangedPolls > 0 {
				return nil, fmt.Errorf("%s: %w", path, err)
			}
			return nil, context.Cause(ctx)
		}
	}
}

// Files outlast a run, so an answer names its offer: the user name of its o= line is
// replyPrefix, and then the offer's session number.
const replyPrefix = "re-"

// refusalAttribute gives the reason in an answer that declines everything.
const refusalAttribute = "x-refusal"

func replyName(offer *sdpdccp.Description) string {
	return replyPrefix + strconv.FormatUint(offer.Origin.SessionID, 10)
}

// nameOffer returns the answer with its offer named in it.
func nameOffer(answer, offer []byte) ([]byte, error) {
	a, answerErr := sdpdccp.Parse(answer)
	o, offerErr := sdpdccp.Parse(offer)
	if err := cmp.Or(answerErr, offerErr); err != nil {
		return nil, err
	}
	a.Origin.Username = replyName(o)
	return a.Marshal()
}

// answersAnotherOffer reports whether an answer names an offer other than this one. An
// answer from another program names none.
func answersAnotherOffer(answer, offer []byte) bool {
	a, answerErr := sdpdccp.Parse(answer)
	o, offerErr := sdpdccp.Parse(offer)
	if answerErr != nil || offerErr != nil {
		return false
	}
	return strings.HasPrefix(a.Origin.Username, replyPrefix) && a.Origin.Username != replyName(o)
}

// refusalOf returns an answer that declines all of an offer, or nil if that is not SDP.
func refusalOf(offer []byte, reason string) []byte {
	o, err := sdpdccp.Parse(offer)
	if err != nil {
		return nil
	}
	d := sdpdccp.Description{
		Origin:     sdpdccp.Origin{Username: replyName(o), Address: "0.0.0.0"},
		Address:    "0.0.0.0",
		Start:      o.Start,
		Stop:       o.Stop,
		Attributes: []sdpdccp.Attribute{{Name: refusalAttribute, Value: reason}},
	}
	for _, m := range o.Media {
		formats := []sdpdccp.Format{{ID: m.Formats[0].ID}}
		d.Media = append(d.Media, sdpdccp.Media{Kind: m.Kind, Proto: m.Proto, MID: m.MID, Formats: formats})
	}
	body, _ := d.Marshal() // nil if the reason cannot stand in SDP
	return body
}

// refusalIn returns the *RefusedError that an answer carries, or nil.
func refusalIn(answer []byte) error {
	a, err := sdpdccp.Parse(answer)
	if err != nil {
		return nil //nolint:nilerr // it is no refusal, and the negotiator says what is wrong with it
	}
	for _, attribute := range a.Attributes {
		if attribute.Name == refusalAttribute {
			return &RefusedError{Reason: fmt.Sprintf("%.*s", whip.MaxReason, redact.Message(attribute.Value))}
		}
	}
	return nil
}
