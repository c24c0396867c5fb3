package gateway

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dccpmedia/dccpmedia/media"
)

const (
	// codecsHeader names the codecs of all a stream's tracks, so that a player can choose among them.
	codecsHeader = "Gateway-Codecs"
	// viewerFragment is how much media goes into one write. It adds that much delay.
	viewerFragment = 100 * time.Millisecond
)

// contentTypes has the values of ?format=.
var contentTypes = map[string]string{"mp4": "video/mp4", "ts": "video/mp2t", "webm": "video/webm"}

// serveStream sends a stream's media if the request names a format, and otherwise one of its pages.
func (s *Server) serveStream(w http.ResponseWriter, r *http.Request, name string) error {
	switch query := r.URL.Query(); {
	case query.Has("format"):
		return s.serveViewer(w, withQueryToken(r), name)
	case query.Has("publish"):
		publishPage.serve(w, "") // a frame could trick somebody into starting the camera
	default:
		watchPage.serve(w, s.cfg.Embedders)
	}
	return nil
}

// withQueryToken takes the token from the URL, for players that can set no header (RFC 6750 §2.3).
func withQueryToken(r *http.Request) *http.Request {
	token := r.URL.Query().Get("token")
	if token == "" || r.Header.Get("Authorization") != "" {
		return r
	}
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+token)
	return r
}

// serveViewer sends a stream as one endless file.
func (s *Server) serveViewer(w http.ResponseWriter, r *http.Request, name string) error {
	if err := s.cfg.checkReader(r); err != nil {
		return err
	}
	if err := s.cfg.authorize(r, name, Watching); err != nil {
		return err
	}
	format := r.URL.Query().Get("format")
	if contentTypes[format] == "" {
		return refuse(http.StatusBadRequest, "the format must be mp4, ts or webm")
	}
	ctx, cancel := context.WithTimeout(r.Context(), s.cfg.Timeout)
	defer cancel()
	p, err := s.admitSubscriber(ctx, name, true)
	if err != nil {
		return err
	}
	body := &flushingWriter{w: w, patience: s.cfg.Timeout}
	out, chosen, err := startFile(body, mediaTracks(p.stream.tracks.All()), format, r.URL.Query().Get("tracks"))
	if err != nil || r.Method == http.MethodHead {
		s.release(p)
		return err
	}
	in := s.newSubscription(p, overHTTP, func(track int) bool { return slices.Contains(chosen, track) })
	defer in.Close()
	defer context.AfterFunc(r.Context(), func() {
		if s.alive.Err() == nil { // a shutdown ends the request too, but is to end the stream in order
			in.close()
		}
	})()
	if err := copyFrames(out, body, in, chosen); err != nil {
		// The status has been sent, so only a response that is cut short can tell the viewer of a failure.
		s.log.Debugf("stream %q: an HTTP subscriber: %v", name, err)
		panic(http.ErrAbortHandler)
	}
	return nil
}

// startFile sets the headers, and returns a writer for the tracks that a list such as "1,2" chooses.
func startFile(body *flushingWriter, all []media.Track, format, list string) (_ *media.Writer, chosen []int, _ error) {
	h := body.w.Header()
	h.Set(codecsHeader, familiarNames(all))
	chosen, err := chooseTracks(len(all), list)
	if err != nil {
		return nil, nil, err
	}
	var tracks []media.Track
	for _, i := range chosen {
		tracks = append(tracks, all[i])
	}
	out, err := media.NewWriter(body, &media.Config{Format: format, FragmentTime: viewerFragment})
	if err != nil {
		return nil, nil, err
	}
	if _, err := out.Start(tracks...); err != nil {
		return nil, nil, unusable("the format %s cannot hold all of %s; ask for another format, or for fewer tracks",
			format, familiarNames(tracks))
	}
	h.Set("Content-Type", contentTypes[format])
	h.Set("Cache-Control", "no-store")
	h.Set("X-Accel-Buffering", "no") // or nginx would hold the fragments back
	return out, chosen, nil
}

func familiarNames(tracks []media.Track) string {
	var names []string
	for _, t := range tracks {
		names = append(names, t.String())
	}
	return strings.Join(names, ", ")
}

// chooseTracks returns the indexes that a list numbers from one. An empty list means all count of them.
func chooseTracks(count int, list string) (chosen []int, _ error) {
	if list == "" {
		for i := range count {
			chosen = append(chosen, i)
		}
		return chosen, nil
	}
	for text := range strings.SplitSeq(list, ",") {
		number, err := strconv.Atoi(text)
		if err != nil || number < 1 || number > count || slices.Contains(chosen, number-1) {
			return nil, refuse(http.StatusBadRequest, "the tracks must be different numbers from 1 to %d", count)
		}
		chosen = append(chosen, number-1)
	}
	return chosen, nil
}

// copyFrames returns nil after an orderly end. Even after a failure it writes what the file holds back.
func copyFrames(out *media.Writer, body io.Writer, in *Subscription, chosen []int) error {
	if _, err := body.Write(nil); err != nil { // the headers need not wait for a keyframe
		return err
	}
	for {
		f, err := in.Read()
		if errors.Is(err, io.EOF) {
			return out.Close()
		}
		if err == nil {
			f.Track = slices.Index(chosen, f.Track)
			err = out.Write(f)
		}
		if err != nil {
			return errors.Join(err, out.Close())
		}
	}
}

// A flushingWriter sends each write at once, and gives up on a viewer that does not take it in time.
type flushingWriter struct {
	w        http.ResponseWriter
	patience time.Duration
}

func (f *flushingWriter) Write(b []byte) (int, error) {
	// These replace the HTTP server's own deadline, which is for a whole response. A wrapper may not have them.
	control := http.NewResponseController(f.w)
	_ = control.SetWriteDeadline(time.Now().Add(f.patience))
	n, err := f.w.Write(b)
	if err == nil {
		err = control.Flush()
	}
	if err != nil && !errors.Is(err, http.ErrNotSupported) {
		return n, err
	}
	_ = control.SetWriteDeadline(time.Time{})
	return n, nil
}
