package transfer

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
)

// Output is a file that is claimed before a call and changed only by the first
// write, so that a failed call leaves things as they were.
type Output struct {
	file                      *os.File
	created, regular, written bool
}

// Create claims the file at path. One that exists is refused unless force is set.
func Create(path string, force bool) (*Output, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	created := err == nil
	if errors.Is(err, fs.ErrExist) {
		if !force {
			return nil, fmt.Errorf("%s exists; pass --force to overwrite it", path)
		}
		file, err = os.OpenFile(path, os.O_WRONLY, 0)
	}
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	return &Output{file: file, created: created, regular: err == nil && info.Mode().IsRegular()}, nil
}

// Writer returns what to write to. It is an io.WriterAt if the file is a regular one.
func (o *Output) Writer() io.Writer {
	if !o.regular {
		return struct{ io.Writer }{o.file}
	}
	return regularFile{o}
}

type regularFile struct{ *Output }

func (f regularFile) Write(b []byte) (int, error) {
	if !f.written {
		if err := f.file.Truncate(0); err != nil {
			return 0, err
		}
		f.written = true
	}
	return f.file.Write(b)
}

func (f regularFile) WriteAt(b []byte, offset int64) (int, error) { return f.file.WriteAt(b, offset) }

// Close closes the file, and removes it if it is new and empty.
func (o *Output) Close() error {
	err := o.file.Close()
	if o.created && !o.written {
		err = cmp.Or(err, os.Remove(o.file.Name()))
	}
	return err
}
