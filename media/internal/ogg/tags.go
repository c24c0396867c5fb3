package ogg

import (
	"strings"

	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// The second packet of a stream has its tags (RFC 7845 §5.2): a signature, the name of the writer, a count, and
// that many of NAME=value. Each text follows its length.
const tagsSignature = "OpusTags"

// readTags takes as much of the packet as has been kept.
func (r *Reader) readTags(b []byte) {
	const pictureTag = "METADATA_BLOCK_PICTURE"
	skip := func(n int64) { b = b[min(n, int64(len(b))):] }
	readText := func() string {
		if len(b) < 4 {
			b = nil
			return ""
		}
		size := min(int64(le.Uint32(b)), int64(len(b)-4))
		text := string(b[4:][:size])
		skip(4 + size)
		return text
	}
	skip(int64(len(tagsSignature)))
	readText()
	skip(4)
	for len(b) > 0 {
		name, value, _ := strings.Cut(readText(), "=")
		switch name = strings.ToUpper(name); {
		case name == "LANGUAGE":
			r.label.Language = value
		case name == "TITLE":
			r.label.Title = value
		case name == pictureTag:
			r.NoteExtra(container.CoverArt)
		case strings.HasPrefix(name, "CHAPTER"):
			r.NoteExtra(container.Chapters)
		}
	}
	r.WarnOfExtras()
}

// tagsOf returns the packet for a label.
func tagsOf(l container.Label) []byte {
	appendText := func(b []byte, text string) []byte { return append(le.AppendUint32(b, uint32(len(text))), text...) }
	var tags []string
	if l.Language != "" {
		tags = append(tags, "LANGUAGE="+l.Language)
	}
	if l.Title != "" {
		tags = append(tags, "TITLE="+l.Title)
	}
	b := le.AppendUint32(appendText([]byte(tagsSignature), "dccpmedia"), uint32(len(tags)))
	for _, tag := range tags {
		b = appendText(b, tag)
	}
	return b
}
