package textfile

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

func TestEveryWayOfSavingReadsTheSame(t *testing.T) {
	want := strings.Repeat("name: é€😀\n\nnext\n", 700)
	for name, saveAs := range map[string]encoding.Encoding{
		"UTF-8":          unicode.UTF8,
		"UTF-8, mark":    unicode.UTF8BOM,
		"UTF-16LE, mark": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE, mark": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			saved, err := saveAs.NewEncoder().String(strings.ReplaceAll(want, "\n", end))
			if err != nil {
				t.Fatal(err)
			}
			for _, r := range []io.Reader{strings.NewReader(saved), iotest.OneByteReader(strings.NewReader(saved))} {
				if got, err := Read("f", r, int64(len(want))); string(got) != want || err != nil {
					t.Errorf("%s with %q: got %.30q, %v", name, end, got, err)
				}
			}
		}
	}
}

func TestReadNamesTheFault(t *testing.T) {
	for text, want := range map[string]string{
		"a\r\nb\ncaf\xe9\n":     "f: line 3: not UTF-8",
		"a\x00b\x00":            "f: line 1: binary data",
		"ab\n\x00":              "f: line 2: binary data",
		"ab\xe2\x82":            "f: line 1: not UTF-8",
		strings.Repeat("a", 21): "f: larger than the limit of 20B",
		strings.Repeat("😀", 9):  "f: larger than the limit of 20B",
	} {
		if _, err := Read("f", strings.NewReader(text), 20); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
	if _, err := Read("f", iotest.ErrReader(io.ErrClosedPipe), 20); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("a failing reader gave %v", err)
	}
}

func FuzzRead(f *testing.F) {
	for _, seed := range []string{"", "a\r\nb", "\xff\xfea\x00", "\xef\xbb\xbfa"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, saved []byte) {
		text, err := Read("f", bytes.NewReader(saved), 100)
		if err == nil && (!utf8.Valid(text) || bytes.ContainsAny(text, "\r\x00") || len(text) > 100) {
			t.Fatalf("%q reads as %q", saved, text)
		}
	})
}
