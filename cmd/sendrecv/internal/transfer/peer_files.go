package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/signal"
	"github.com/dccpmedia/dccpmedia/negotiator"
)

// Files exchanges SDP through two files, which anything may carry between the ends.
type Files struct {
	Offer, Answer string
	Offering      bool          // this end writes the offer
	Patience      time.Duration // how long to wait for the other end's part
	Waiting       func(string)  // says what for
}

const byFiles = "check that the answer reached the other end, and that UDP can reach the address and port in it (--advertise, --bind)"

func (f *Files) withPatience(ctx context.Context, what, path string) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, f.Patience, fmt.Errorf("no %s appeared in %s within %v; start the other end with the same two files", what, path, f.Patience))
}

func (p *Peer) offerByFile(ctx context.Context, tracks []negotiator.Track) (running, error) {
	call, err := negotiator.Offer(&p.Config, tracks...)
	if err != nil {
		return running{}, err
	}
	answer, err := p.Files.exchange(ctx, call.SDP())
	if err == nil {
		if err = advise(call.SetAnswer(answer)); err != nil {
			err = fmt.Errorf("%s: %w", p.Files.Answer, err)
		}
	}
	if err != nil {
		_ = call.Close()
		return running{}, err
	}
	p.Events.Negotiated(call.SDP(), answer)
	return start(ctx, call, byFiles)
}

// exchange writes an offer and waits for its answer, past any that an earlier run left.
func (f *Files) exchange(ctx context.Context, offer []byte) ([]byte, error) {
	answer, err := signal.ReadFile(f.Answer)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if err := signal.WriteFile(f.Offer, offer); err != nil {
		return nil, err
	}
	f.Waiting(fmt.Sprintf("wrote the offer to %s; waiting for the answer in %s", f.Offer, f.Answer))
	ctx, cancel := f.withPatience(ctx, "answer", f.Answer)
	defer cancel()
	for {
		if answer, err = signal.AwaitFile(ctx, f.Answer, answer); err != nil {
			return nil, err
		}
		if ours, refusal := signal.Answers(answer, offer); ours {
			return answer, refusal
		}
	}
}

// answerByFile answers the offer that is there. That may be an earlier run's, so it
// begins again if another appears before the peer has connected.
func (p *Peer) answerByFile(ctx context.Context, tracks []negotiator.Track) (running, error) {
	f, cfg := &p.Files, p.Config
	cfg.Timeout, cfg.Transport.Timeout = f.Patience, cmp.Or(cfg.Transport.Timeout, cfg.Timeout)
	f.Waiting("waiting for the offer in " + f.Offer)
	waiting, cancel := f.withPatience(ctx, "offer", f.Offer)
	defer cancel()
	offer, err := signal.AwaitFile(waiting, f.Offer, nil)
	for err == nil {
		var call *negotiator.Call
		if call, err = p.writeAnswer(&cfg, offer, tracks); err != nil {
			break
		}
		attempt, stop := context.WithCancel(ctx)
		newer := make(chan []byte)
		go func() {
			body, _ := signal.AwaitFile(attempt, f.Offer, offer) // the call does not need the file again
			if body != nil {
				stop()
			}
			newer <- body
		}()
		r, err := start(attempt, call, byFiles)
		stop()
		if offer = <-newer; err == nil || offer == nil {
			return r, err
		}
	}
	return running{}, err
}

func (p *Peer) writeAnswer(cfg *negotiator.Config, offer []byte, tracks []negotiator.Track) (*negotiator.Call, error) {
	f := &p.Files
	call, err := answer(cfg, offer, tracks)
	if err != nil {
		if refusal := signal.Refuse(offer, err.Error()); refusal != nil {
			_ = signal.WriteFile(f.Answer, refusal) // only a courtesy
		}
		return nil, fmt.Errorf("%s: %w", f.Offer, err)
	}
	body, err := signal.Mark(call.SDP(), offer)
	if err == nil {
		err = signal.WriteFile(f.Answer, body)
	}
	if err != nil {
		_ = call.Close()
		return nil, err
	}
	p.Events.Negotiated(offer, body)
	f.Waiting(fmt.Sprintf("wrote the answer to %s; waiting for the peer to connect", f.Answer))
	return call, nil
}
