package container

import (
	"strings"
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/codec"
)

// FuzzLook wants whatever a peer says of a track to survive being passed on, and its label to stay one line.
func FuzzLook(f *testing.F) {
	f.Add("x-colour=9,16,9,1;x-aspect=8,6;x-mastering=1,2,3,4,5,6,7,8,9,10;x-light=1000,400;x-shown=0,2100000")
	f.Add("eng\r\na=recvonly\x1b[2J")
	f.Fuzz(func(t *testing.T, text string) {
		look := LookIn(codec.Parameters(text))
		if again := LookIn(codec.Parameters(look.AddTo(""))); again != look {
			t.Errorf("%+v became %+v", look, again)
		}
		label := Label{Language: text, Title: text}.Cleaned()
		if strings.ContainsAny(label.Language+label.Title, "\r\n\x00\x1b") || len(label.Title) > maxTitle {
			t.Errorf("the label is %+v", label)
		}
	})
}
