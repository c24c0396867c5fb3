package signaling

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
)

func twoFiles(t *testing.T) (offer, answer string, cfg *Config) {
	dir := t.TempDir()
	cfg = &Config{Negotiator: negotiator.Config{Address: "127.0.0.1:0"}}
	return filepath.Join(dir, "offer.sdp"), filepath.Join(dir, "answer.sdp"), cfg
}

func TestFilesLeftByAnEarlierRunDoNoHarm(t *testing.T) {
	offer, answer, cfg := twoFiles(t)
	ctx := bounded(t)
	impatient := *cfg
	impatient.Patience = 50 * time.Millisecond
	if _, err := OfferByFile(ctx, offer, answer, &impatient, audio); !errors.Is(err, ErrNoPeer) {
		t.Fatalf("with nobody to answer: %v", err)
	}
	staleOffer := Must(os.ReadFile(offer))

	answers := make(chan []byte, 2)
	answering := *cfg
	answering.Negotiated = func(_, answer []byte) { answers <- answer }
	answered := inBackground(func() (*Session, error) { return AnswerByFile(ctx, offer, answer, &answering, audio) })
	if first := <-answers; answersAnotherOffer(first, staleOffer) {
		t.Errorf("the first answer is\n%s", first)
	}
	expectConnected(t, Must(OfferByFile(ctx, offer, answer, cfg, audio)), Must(answered()))
}

func TestALateAnswerToAnotherOfferIsPassedOver(t *testing.T) {
	offer, answer, cfg := twoFiles(t)
	ctx := bounded(t)
	offered := inBackground(func() (*Session, error) { return OfferByFile(ctx, offer, answer, cfg, audio) })
	Must(awaitFile(ctx, offer, nil))
	const stale = "v=0\no=re-1 0 0 IN IP4 0.0.0.0\ns=-\nt=0 0\na=x-refusal:stale\n"
	Check(t, os.WriteFile(answer, []byte(stale), 0o600))
	time.Sleep(2 * (pollsIfValid + 1) * pollInterval)
	answered := inBackground(func() (*Session, error) { return AnswerByFile(ctx, offer, answer, cfg, audio) })
	expectConnected(t, Must(offered()), Must(answered()))
}

func TestARefusalTravelsByFile(t *testing.T) {
	offer, answer, cfg := twoFiles(t)
	ctx := bounded(t)
	cfg.Reason = func(err error) string { return err.Error() + "; ask the desk" }
	answered := inBackground(func() (*Session, error) { return AnswerByFile(ctx, offer, answer, cfg, audio) })
	_, err := OfferByFile(ctx, offer, answer, cfg, video)
	expectRefusal(t, err, 0, "; ask the desk")
	if _, err := answered(); !errors.Is(err, negotiator.ErrNoMedia) {
		t.Errorf("the answering end returned %v", err)
	}
}

func TestAFileThatIsNotSDPIsKept(t *testing.T) {
	offer, answer, cfg := twoFiles(t)
	Check(t, os.WriteFile(offer, []byte("precious"), 0o600))
	_, err := OfferByFile(bounded(t), offer, answer, cfg, audio)
	if err == nil || !strings.Contains(err.Error(), "other than SDP") ||
		string(Must(os.ReadFile(offer))) != "precious" {
		t.Errorf("got %v", err)
	}
}
