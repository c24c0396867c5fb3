package media

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// Record gives out the tracks that a session receives, writes their frames until the peer ends the session,
// and closes both. The end of ctx ends the recording in order, and is an error only if no frame has arrived. What
// arrived is written even after a failure; the session is then aborted, so that the peer learns of it.
//
// A track that the session gains goes to [Writer.Add], and is warned of if that fails.
func Record(ctx context.Context, session *rtpdccp.Session, out *Writer) error {
	defer context.AfterFunc(ctx, func() { _ = session.Close() })()
	err := record(session, out)
	err = cmp.Or(err, out.Close())
	if err != nil {
		session.Abort()
		return err
	}
	_ = session.Close() // everything has arrived, whatever becomes of the goodbyes
	return nil
}

func record(session *rtpdccp.Session, out *Writer) error {
	in, err := FollowSession(session)
	if err != nil {
		return err
	}
	defer in.Close()
	tracks := in.Tracks()
	if _, err := out.Start(tracks...); err != nil {
		return err
	}
	for frames := 0; ; frames++ {
		f, err := in.Read()
		switch {
		case errors.Is(err, io.EOF) && frames == 0:
			return errors.New("the call ended before any frame arrived")
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
		for i := len(tracks); i <= f.Track; i++ {
			tracks = in.Tracks()[:i+1]
			if err := out.Add(tracks[i]); err != nil {
				out.warn(fmt.Sprintf("track %d (%s) is left out: %v", i+1, tracks[i], err))
			}
		}
		if err := out.Write(f); err != nil {
			return err
		}
	}
}
