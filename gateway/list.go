package gateway

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/dccpmedia/dccpmedia/media"
)

// StreamInfo describes a stream.
type StreamInfo struct {
	Name   string
	Tracks []media.Track
	// Subscribers counts those of every kind, with those that are still connecting.
	Subscribers int
}

// Streams returns the streams whose publisher has connected, in the order of their names. Of an upstream
// gateway's streams, it has those that are being pulled.
func (s *Server) Streams() (streams []StreamInfo) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, st := range s.streams {
		select {
		case <-st.ready:
			streams = append(streams, StreamInfo{st.name, mediaTracks(st.tracks.All()), st.subscriberCount})
		default:
		}
	}
	slices.SortFunc(streams, func(a, b StreamInfo) int { return strings.Compare(a.Name, b.Name) })
	return streams
}

func mediaTracks(tracks []track) (described []media.Track) {
	for _, t := range tracks {
		described = append(described, media.Track{Codec: t.codec, Label: t.label})
	}
	return described
}

// listedStream is an entry in the JSON of GET /.
type listedStream struct {
	Name        string   `json:"name"`
	Codecs      []string `json:"codecs"`
	Subscribers int      `json:"subscribers"`
}

// serveList gives a browser the page, which then asks with its token for the JSON that all others get.
func (s *Server) serveList(w http.ResponseWriter, r *http.Request) error {
	w.Header().Set("Vary", "Accept")
	if strings.Contains(r.Header.Get("Accept"), "text/html") {
		listPage.serve(w, "")
		return nil
	}
	if err := s.cfg.checkReader(r); err != nil {
		return err
	}
	if err := s.cfg.authorize(r, "", Watching); err != nil {
		return err
	}
	list := []listedStream{}
	for _, st := range s.Streams() {
		entry := listedStream{Name: st.Name, Subscribers: st.Subscribers}
		for _, t := range st.Tracks {
			entry.Codecs = append(entry.Codecs, t.String())
		}
		list = append(list, entry)
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	_ = json.NewEncoder(w).Encode(list) // it fails only if the caller has gone
	return nil
}
