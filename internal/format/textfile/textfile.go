// Package textfile reads text as people save it: in UTF-8, or in UTF-16 with a byte-order mark,
// and with LF, CRLF or CR line ends. Callers see UTF-8 with LF.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/vcsched/vcsched/internal/format/units"
)

// Error is a fault at a line of a file. It prints as "NAME: line N: CAUSE".
type Error struct {
	// Name may be empty.
	Name string
	// Line counts from 1. Zero means the file as a whole.
	Line int
	Err  error
}

// Errorf returns an *Error.
func Errorf(name string, line int, format string, args ...any) error {
	return &Error{name, line, fmt.Errorf(format, args...)}
}

func (e *Error) Error() string {
	text := e.Err.Error()
	if e.Line > 0 {
		text = fmt.Sprintf("line %d: %s", e.Line, text)
	}
	if e.Name != "" {
		text = e.Name + ": " + text
	}
	return text
}

func (e *Error) Unwrap() error { return e.Err }

// NewReader streams r as UTF-8 with LF line ends. It passes on bytes that are
// not UTF-8, so that a legacy code page in a comment need not stop a reader.
func NewReader(r io.Reader) io.Reader {
	return transform.NewReader(r, transform.Chain(unicode.BOMOverride(transform.Nop), &lineEnds{}))
}

// Read returns all of r as valid UTF-8 with LF line ends. It refuses binary
// data, other encodings, and more than limit bytes of text. Errors are *Error.
func Read(name string, r io.Reader, limit int64) ([]byte, error) {
	return ReadWhile(name, r, limit, 0, func([]byte) bool { return true })
}

// ReadWhile is Read, but once it has headSize bytes it returns just those, unless they are promising.
func ReadWhile(name string, r io.Reader, limit, headSize int64, promising func(head []byte) bool) ([]byte, error) {
	var text bytes.Buffer
	if file, ok := r.(fs.File); ok {
		if info, err := file.Stat(); err == nil {
			text = *bytes.NewBuffer(make([]byte, 0, min(info.Size(), limit)+bytes.MinRead))
		}
	}
	checked := transform.NewReader(io.LimitReader(NewReader(r), limit+1), onlyText{})
	got, err := text.ReadFrom(io.LimitReader(checked, headSize))
	if err == nil && got == headSize && promising(text.Bytes()) {
		_, err = text.ReadFrom(checked)
	}
	switch path, isPath := errors.AsType[*fs.PathError](err); {
	case int64(text.Len()) > limit-utf8.UTFMax && err != nil, int64(text.Len()) > limit:
		return nil, Errorf(name, 0, "larger than the limit of %s", units.FormatSize(limit))
	case errors.Is(err, errBinary), errors.Is(err, errEncoding):
		return nil, &Error{name, 1 + bytes.Count(text.Bytes(), []byte{'\n'}), err}
	case isPath:
		return nil, &Error{name, 0, path.Err}
	case err != nil:
		return nil, &Error{name, 0, err}
	}
	return text.Bytes(), nil
}

// ReadFile is Read for the file at path.
func ReadFile(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return Read(path, file, limit)
}
