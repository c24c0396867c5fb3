package signaling

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/dccpmedia/dccpmedia/negotiator"
)

// OfferByFile writes an offer of tracks to offerPath, waits for its answer in answerPath, and
// connects. Anything may carry the two files between the ends. An answer that an earlier
// run left is passed over, and a file that holds something other than SDP is never replaced.
//
// If the other end refuses, the error is a [*RefusedError]. If no answer appears, it matches
// [ErrNoPeer].
func OfferByFile(ctx context.Context, offerPath, answerPath string, cfg *Config,
	tracks ...negotiator.Track,
) (*Session, error) {
	x, err := newFileExchange(offerPath, answerPath, cfg, tracks)
	if err != nil {
		return nil, err
	}
	call, err := negotiator.Offer(&x.Negotiator, tracks...)
	if err != nil {
		return nil, err
	}
	if err := x.offer(ctx, call); err != nil {
		_ = call.Close()
		return nil, err
	}
	return start(ctx, call, adviceAfterFiles)
}

// AnswerByFile waits for an offer in offerPath, writes the answer to answerPath, and waits
// for the peer to connect. An offer that is there already may be an earlier run's, so it
// begins again if another appears first. If no offer appears, the error matches [ErrNoPeer].
func AnswerByFile(ctx context.Context, offerPath, answerPath string, cfg *Config,
	tracks ...negotiator.Track,
) (*Session, error) {
	x, err := newFileExchange(offerPath, answerPath, cfg, tracks)
	if err != nil {
		return nil, err
	}
	// The peer can connect only once the answer has been carried to it. So connecting may take
	// as long as Patience, while a peer that falls silent later still gets only the Timeout.
	x.Negotiator.Transport.Timeout = cmp.Or(x.Negotiator.Transport.Timeout, x.Negotiator.Timeout)
	x.Negotiator.Timeout = x.Patience

	x.log.Infof("waiting for the offer in %s", offerPath)
	waiting, cancel := x.withPatience(ctx, "offer", offerPath)
	defer cancel()
	offer, err := awaitFile(waiting, offerPath, nil)
	if err != nil {
		return nil, err
	}
	for {
		call, err := x.answer(offer, tracks)
		if err != nil {
			return nil, err
		}
		session, newerOffer, err := x.startUnlessReplaced(ctx, call, offer)
		if err == nil || newerOffer == nil {
			return session, err
		}
		offer = newerOffer
	}
}

// fileExchange is one end of a negotiation through two files.
type fileExchange struct {
	*settings
	offerPath, answerPath string
}

func newFileExchange(offerPath, answerPath string, cfg *Config, tracks []negotiator.Track) (*fileExchange, error) {
	s, err := cfg.resolve()
	if err := cmp.Or(err, checkTracks(tracks)); err != nil {
		return nil, err
	}
	if offerPath == "" || answerPath == "" || filepath.Clean(offerPath) == filepath.Clean(answerPath) {
		return nil, errors.New("signaling: the offer and the answer need two different files")
	}
	s.Patience = cmp.Or(s.Patience, defaultFilePatience)
	return &fileExchange{settings: s, offerPath: offerPath, answerPath: answerPath}, nil
}

func (x *fileExchange) withPatience(ctx context.Context, what, path string) (context.Context, context.CancelFunc) {
	const format = "no %s appeared in %s within %v; start the other end with the same two files"
	return context.WithTimeoutCause(ctx, x.Patience, noPeerError(fmt.Sprintf(format, what, path, x.Patience)))
}

// offer writes a call's offer, and gives the call its answer.
func (x *fileExchange) offer(ctx context.Context, call *negotiator.Call) error {
	stale, err := readFile(x.answerPath)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := writeFile(x.offerPath, call.SDP()); err != nil {
		return err
	}
	x.log.Infof("wrote the offer to %s; waiting for the answer in %s", x.offerPath, x.answerPath)
	answer, err := x.awaitAnswer(ctx, call.SDP(), stale)
	if err != nil {
		return err
	}
	if err := refusalIn(answer); err != nil {
		return err
	}
	if err := call.SetAnswer(answer); err != nil {
		return fmt.Errorf("%s: %w", x.answerPath, err)
	}
	x.Negotiated(call.SDP(), answer)
	return nil
}

// awaitAnswer passes over what the file held before the offer, and over answers to other offers.
func (x *fileExchange) awaitAnswer(ctx context.Context, offer, stale []byte) ([]byte, error) {
	ctx, cancel := x.withPatience(ctx, "answer", x.answerPath)
	defer cancel()
	for {
		answer, err := awaitFile(ctx, x.answerPath, stale)
		if err != nil || !answersAnotherOffer(answer, offer) {
			return answer, err
		}
		stale = answer
	}
}

// answer writes the answer to an offer, or else a refusal.
func (x *fileExchange) answer(offer []byte, tracks []negotiator.Track) (*negotiator.Call, error) {
	call, err := answerOffer(&x.Negotiator, offer, tracks)
	if err != nil {
		if refusal := refusalOf(offer, x.Reason(err)); refusal != nil {
			_ = writeFile(x.answerPath, refusal) // it only spares the other end its wait
		}
		return nil, fmt.Errorf("%s: %w", x.offerPath, err)
	}
	answer, err := nameOffer(call.SDP(), offer)
	if err == nil {
		err = writeFile(x.answerPath, answer)
	}
	if err != nil {
		_ = call.Close()
		return nil, err
	}
	x.Negotiated(offer, answer)
	x.log.Infof("wrote the answer to %s; waiting for the peer to connect", x.answerPath)
	return call, nil
}

// startUnlessReplaced starts the call that answers offer. It gives up, and returns the newer
// offer, if the file changes first.
func (x *fileExchange) startUnlessReplaced(ctx context.Context, call *negotiator.Call, offer []byte,
) (session *Session, newerOffer []byte, err error) {
	ctx, cancel := context.WithCancel(ctx)
	watched := make(chan []byte)
	go func() {
		body, _ := awaitFile(ctx, x.offerPath, offer) // the call does not need the file again, so errors are ignored
		if body != nil {
			cancel()
		}
		watched <- body
	}()
	session, err = start(ctx, call, adviceAfterFiles)
	cancel()
	return session, <-watched, err
}
