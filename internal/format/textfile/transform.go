package textfile

import (
	"bytes"
	"errors"
	"unicode/utf8"

	"golang.org/x/text/transform"
)

var (
	errBinary   = errors.New("binary data, not text")
	errEncoding = errors.New("not UTF-8 or UTF-16 text: save the file as UTF-8")
)

// lineEnds turns CRLF and CR into LF.
type lineEnds struct{ afterCR bool }

func (l *lineEnds) Reset() { l.afterCR = false }

func (l *lineEnds) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	if !l.afterCR && bytes.IndexByte(src, '\r') < 0 {
		return transform.Nop.Transform(dst, src, atEOF)
	}
	for _, b := range src {
		if written == len(dst) {
			return written, read, transform.ErrShortDst
		}
		read++
		secondHalf := l.afterCR && b == '\n'
		l.afterCR = b == '\r'
		if l.afterCR {
			b = '\n'
		}
		if !secondHalf {
			dst[written] = b
			written++
		}
	}
	return written, read, nil
}

// onlyText copies up to the first NUL or byte that is not UTF-8, and fails there.
type onlyText struct{ transform.NopResetter }

func (onlyText) Transform(dst, src []byte, atEOF bool) (int, int, error) {
	good, fault := len(src), error(nil)
	if nul := bytes.IndexByte(src, 0); nul >= 0 {
		good, fault = nul, errBinary
	}
	if !utf8.Valid(src[:good]) {
		for good = 0; ; {
			r, size := utf8.DecodeRune(src[good:])
			if r == utf8.RuneError && size == 1 {
				break
			}
			good += size
		}
		if !atEOF && !utf8.FullRune(src[good:]) {
			fault = transform.ErrShortSrc
		} else if fault == nil {
			fault = errEncoding
		}
	}
	if len(dst) < good {
		return 0, 0, transform.ErrShortDst
	}
	return copy(dst, src[:good]), good, fault
}
