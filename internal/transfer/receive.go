package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"

	"github.com/dccpmedia/dccpmedia/internal/media"
	"github.com/dccpmedia/dccpmedia/internal/media/mp4"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// Receive records the peer's stream to out. If ctx ends, so does the recording, in order.
func Receive(ctx context.Context, out io.Writer, peer *Peer) error {
	session, release, err := peer.connect(ctx, receivingTracks())
	if err != nil {
		return err
	}
	defer release()
	defer context.AfterFunc(ctx, func() { _ = session.Close() })()

	if err := record(out, session); err != nil {
		session.Abort()
		return err
	}
	_ = session.Close() // everything has arrived, whatever becomes of the goodbyes
	return nil
}

// record reads every stream to its end. What arrived is written even after a failure.
func record(out io.Writer, session *rtpdccp.Session) error {
	var streams []*rtpdccp.Stream
	var tracks []media.Track
	for _, st := range session.Streams() {
		if codecs := st.Media().Receive; len(codecs) > 0 {
			t, err := trackOf(codecs[0])
			if err != nil {
				return err
			}
			streams, tracks = append(streams, st), append(tracks, t)
		}
	}
	writer, err := mp4.NewWriter(out, tracks)
	if err != nil {
		return err
	}

	var mu sync.Mutex
	var frames int
	var readErr, writeErr error
	var readers sync.WaitGroup
	for i, st := range streams {
		readers.Go(func() {
			for failed := false; !failed; {
				f, err := st.ReadFrame()
				mu.Lock()
				if err == nil && writeErr == nil {
					writeErr = writer.Write(media.Frame{Track: i, Data: f.Data, PTS: f.PTS, Key: f.Keyframe})
					frames++
				} else if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) {
					readErr = cmp.Or(readErr, fmt.Errorf("the stream broke off: %w", err))
				}
				failed = err != nil || writeErr != nil
				abort := writeErr != nil || readErr != nil
				mu.Unlock()
				if abort {
					session.Abort() // ends the other readers
				}
			}
		})
	}
	readers.Wait()

	if writeErr == nil {
		writeErr = writer.Close()
	}
	switch {
	case writeErr != nil:
		return fmt.Errorf("recording: %w", writeErr)
	case readErr == nil && frames == 0:
		return errors.New("the call ended before any frame arrived")
	default:
		return readErr
	}
}
