package mp4

import (
	"cmp"
	"slices"
	"strings"

	gomp4 "github.com/abema/go-mp4"

	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// quickTimeLanguages are the first of those that QuickTime numbers, from zero.
var quickTimeLanguages = strings.Fields("eng fra ger ita dut swe spa dan por nor heb jpn ara fin gre ice mlt tur hrv " +
	"chi urd hin tha kor lit pol hun est lav smi fao per rus chi dut gle alb ron ces slk slv yid srp mac bul ukr")

// letterBase is what each letter of a language is stored less.
const letterBase = 0x60

func labelOf(trak box, tkhd *gomp4.Tkhd, mdhd *gomp4.Mdhd) container.Label {
	l := container.Label{Title: string(trak.find("udta", "name").body), Alternative: !tkhd.CheckFlag(trackEnabled)}
	letters := mdhd.Language
	if number := int(letters[1])<<5 | int(letters[2]); letters[0] != 0 {
		l.Language = string([]byte{letters[0] + letterBase, letters[1] + letterBase, letters[2] + letterBase})
	} else if number < len(quickTimeLanguages) {
		l.Language = quickTimeLanguages[number]
	}
	if l.Cleaned().Language == "" {
		l.Language = strings.TrimRight(string(trak.find("mdia", "elng").after(4).body), "\x00")
	}
	return l.Cleaned()
}

// withLabel returns trak with a language and a title. mendTrackHeader sets the default flag.
func withLabel(trak box, l container.Label) (_ box, err error) {
	trak, err = trak.edit(decoded(func(b *gomp4.Mdhd) {
		for i, letter := range []byte(cmp.Or(l.ThreeLetters(), "und")) {
			b.Language[i] = letter - letterBase
		}
	}), "mdia", "mdhd")
	if err == nil && l.Language != "" && l.ThreeLetters() == "" {
		trak, err = trak.edit(func(mdia box) (box, error) {
			elng := box{"elng", []byte("\x00\x00\x00\x00" + l.Language + "\x00")}
			return parent(mdia.kind, slices.Insert(mdia.children(), 2, elng)...), nil
		}, "mdia")
	}
	if err != nil || l.Title == "" {
		return trak, err
	}
	// Some players look for the title in the name of the handler.
	trak, err = trak.edit(decoded(func(b *gomp4.Hdlr) { b.Name = l.Title }), "mdia", "hdlr")
	trak.body = parent("udta", box{"name", []byte(l.Title)}).appendTo(trak.body)
	return trak, err
}
