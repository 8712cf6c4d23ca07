package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
)

// This file names the usual faults of pasted text. They explain an error, and never make one.

var pasteFaults = []struct {
	pattern *regexp.Regexp
	advice  string
}{
	{regexp.MustCompile("^\\s*```"), "a Markdown fence: remove this line"},
	{regexp.MustCompile(`(^|[\s,{\[])/[/*]`), "this line has a // or /* comment: remove it, or start it with #"},
	{regexp.MustCompile(`[\x{a0}\x{2007}\x{202f}]`), "this line has a no-break space: use a plain one"},
	{regexp.MustCompile(`[\x{200b}-\x{200f}\x{2060}\x{feff}]`), "this line has an invisible character: type it again"},
	{regexp.MustCompile(`[“”‘’]`), "this line has curly quotes: use straight ones"},
}

var quotedOrComment = regexp.MustCompile(`"(\\.|[^"\\])*"|'[^']*'|(^| )#.*`)

// maxSearched bounds the search of a line, which in JSON may be the whole file.
const maxSearched = 4096

// PasteFault says what is wrong with a line of text, outside its strings and # comments, or returns "".
func PasteFault(text []byte, number int) string {
	line := lineAt(text, number)
	if len(line) > maxSearched {
		return ""
	}
	line = quotedOrComment.ReplaceAll(line, []byte(`""`))
	for _, fault := range pasteFaults {
		if fault.pattern.Match(line) {
			return fault.advice
		}
	}
	return ""
}

// NotePaste adds to an error at a line of text what may be its cause.
func NotePaste(text []byte, err error) error {
	if located, ok := errors.AsType[*Error](err); ok {
		if fault := PasteFault(text, located.Line); fault != "" {
			located.Err = fmt.Errorf("%w (%s)", located.Err, fault)
		}
	}
	return err
}

func lineAt(text []byte, number int) []byte {
	for line := range bytes.Lines(text) {
		if number--; number == 0 {
			return line
		}
	}
	return nil
}
