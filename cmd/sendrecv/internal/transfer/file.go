package transfer

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
)

// File is an output that is checked before a call and touched only by the first
// write, so that a failed call leaves things as they were.
type File struct {
	path    string
	flags   int
	regular bool
	file    *os.File
	size    int64
}

// Claim checks that path can be written. A file that exists is refused unless force
// is set; a device or named pipe has nothing to lose, and is not.
func Claim(path string, force bool) (*File, error) {
	f := &File{path: path, flags: os.O_CREATE | os.O_EXCL, regular: true}
	switch info, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
		if err := f.open(); err != nil {
			return nil, err
		}
		return f, f.Close()
	case err != nil:
		return nil, err
	case info.IsDir():
		return nil, fmt.Errorf("%s is a directory; name a file", path)
	case !info.Mode().IsRegular():
		return &File{path: path}, nil
	case !force:
		return nil, fmt.Errorf("%s exists; pass --force to overwrite it", path)
	}
	trial, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return nil, err
	}
	f.flags = os.O_CREATE | os.O_TRUNC
	return f, trial.Close()
}

func (f *File) open() (err error) {
	f.file, err = os.OpenFile(f.path, os.O_WRONLY|f.flags, 0o666)
	return err
}

// Write writes all of b or, to a regular file, none of it: a full disk does not
// leave half a frame.
func (f *File) Write(b []byte) (int, error) {
	if f.file == nil {
		if err := f.open(); err != nil {
			return 0, err
		}
	}
	if !f.regular {
		return f.file.Write(b)
	}
	if _, err := f.file.WriteAt(b, f.size); err != nil {
		_ = f.file.Truncate(f.size) // the first error is the one to report
		return 0, err
	}
	f.size += int64(len(b))
	return len(b), nil
}

// writer returns f, as an io.WriterAt too if it is a regular file.
func (f *File) writer() io.Writer {
	if f.regular {
		return seekable{f}
	}
	return f
}

type seekable struct{ *File }

func (f seekable) WriteAt(b []byte, offset int64) (int, error) { return f.file.WriteAt(b, offset) }

// Close closes the file, and removes it if it is new and empty.
func (f *File) Close() error {
	if f.file == nil {
		return nil
	}
	err := f.file.Close()
	f.file = nil
	if f.flags&os.O_EXCL != 0 && f.size == 0 {
		err = errors.Join(err, os.Remove(f.path))
	}
	return err
}
