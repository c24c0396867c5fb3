// Package mp4 reads MP4 and QuickTime files, progressive or fragmented, and
// writes MP4 that survives a crash.
//
// box.go has the boxes that a file is made of, and sample_entry.go and sound.go the tag of each codec. look.go and
// label.go have the rest of a track's description, and pcm.go the ways in which PCM differs. reader.go gives frames
// from an index, which movie.go and fragment.go build; pipe.go lets it read a pipe. writer.go writes fragments
// after the header from header.go, and ends with the index from index.go. matrix.go converts orientations.
package mp4

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"slices"

	gomp4 "github.com/abema/go-mp4"

	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// box is a box held in memory, without its header. go-mp4 decodes the leaves; the
// tree is walked here, so that a box which is not needed cannot fail a file.
type box struct {
	kind string
	body []byte
}

// header is where a box lies.
type header struct {
	kind             string
	start, body, end int64
}

// readHeader reads the header of the box at offset in something size bytes long.
func readHeader(r io.ReaderAt, offset, size int64) (header, error) {
	var b [16]byte
	n, _ := r.ReadAt(b[:8], offset)
	h := header{kind: string(b[4:8]), start: offset, body: offset + 8}
	length := int64(binary.BigEndian.Uint32(b[:]))
	switch length {
	case 0:
		length = size - offset
	case 1:
		more, _ := r.ReadAt(b[8:], offset+8)
		n += more
		length, h.body = int64(binary.BigEndian.Uint64(b[8:])), offset+16
	}
	if int64(n) < h.body-offset || length < h.body-offset || length > size-offset {
		return h, fmt.Errorf("%w or damaged: the %q box at byte %d does not fit", container.ErrCutShort, h.kind, offset)
	}
	h.end = offset + length
	return h, nil
}

// children returns the boxes in b's body, as far as they make sense.
func (b box) children() (all []box) {
	r := bytes.NewReader(b.body)
	for offset := int64(0); offset < r.Size(); {
		h, err := readHeader(r, offset, r.Size())
		if err != nil {
			break
		}
		all, offset = append(all, box{h.kind, b.body[h.body:h.end]}), h.end
	}
	return all
}

func (b box) all(kind string) []box {
	return slices.DeleteFunc(b.children(), func(c box) bool { return c.kind != kind })
}

// find returns the first box along a path. If there is none, its body is nil.
func (b box) find(path ...string) box {
	for _, kind := range path {
		matches := b.all(kind)
		if len(matches) == 0 {
			return box{kind: kind}
		}
		b = matches[0]
	}
	return b
}

// after returns b without the first n bytes of its body, which are not boxes.
func (b box) after(n int) box { return box{b.kind, b.body[min(n, len(b.body)):]} }

func (b box) decode(into gomp4.IBox) error {
	if b.body == nil {
		return fmt.Errorf("the %s box is missing", b.kind)
	}
	return b.decodeIfPresent(into)
}

func (b box) decodeIfPresent(into gomp4.IBox) error {
	if b.body == nil {
		return nil
	}
	if _, err := gomp4.Unmarshal(bytes.NewReader(b.body), uint64(len(b.body)), into, gomp4.Context{}); err != nil {
		return fmt.Errorf("the %s box is damaged: %w", b.kind, err)
	}
	return nil
}

func (b box) appendTo(out []byte) []byte {
	out = binary.BigEndian.AppendUint32(out, uint32(8+len(b.body)))
	return append(append(out, b.kind...), b.body...)
}

// parent returns the box that holds children.
func parent(kind string, children ...box) box {
	b := box{kind: kind}
	for _, c := range children {
		b.body = c.appendTo(b.body)
	}
	return b
}

func encode(from gomp4.IBox) (box, error) {
	var body bytes.Buffer
	_, err := gomp4.Marshal(&body, from, gomp4.Context{})
	return box{from.GetType().String(), body.Bytes()}, err
}

// edit returns b with change applied to every box along a path.
func (b box) edit(change func(box) (box, error), path ...string) (_ box, err error) {
	if len(path) == 0 {
		return change(b)
	}
	children := b.children()
	for i, c := range children {
		if c.kind == path[0] && err == nil {
			children[i], err = c.edit(change, path[1:]...)
		}
	}
	return parent(b.kind, children...), err
}

// decoded makes a change for edit out of one to a box's fields.
func decoded[T any, P interface {
	*T
	gomp4.IBox
}](change func(P)) func(box) (box, error) {
	return func(b box) (box, error) {
		fields := P(new(T))
		if err := b.decode(fields); err != nil {
			return b, err
		}
		change(fields)
		return encode(fields)
	}
}
