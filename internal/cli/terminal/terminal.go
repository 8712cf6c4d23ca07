// Package terminal prints for people: safe text, aligned tables and progress.
//
// Names come from guests and users, so they may hold escape sequences. Text is safe once
// those can no longer act on a terminal. A Table makes each of its cells safe.
package terminal

import (
	"io"
	"os"
	"strconv"
	"strings"

	"golang.org/x/term"
)

// Safe escapes whatever could end a line or drive a terminal.
func Safe(text string) string {
	var safe strings.Builder
	for _, r := range text {
		if strconv.IsPrint(r) {
			safe.WriteRune(r)
		} else {
			safe.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return safe.String()
}

// Interactive reports whether w is a terminal that can redraw a line.
func Interactive(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"
}
