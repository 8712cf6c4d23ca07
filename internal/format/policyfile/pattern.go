package policyfile

import (
	"fmt"
	"path"
	"strings"
)

// special are the characters that do not stand for themselves in a pattern.
const special = `*?[]\`

// Matches reports whether a pattern, as in a shell, matches all of a name.
func Matches(pattern, name string) bool {
	// Unlike a path, a name has no parts.
	matches, _ := path.Match(strings.ReplaceAll(pattern, "/", "\x00"), strings.ReplaceAll(name, "/", "\x00"))
	return matches
}

// Literal returns the pattern that matches just one name.
func Literal(name string) string {
	var pattern strings.Builder
	for _, r := range name {
		if strings.ContainsRune(special, r) {
			pattern.WriteByte('\\')
		}
		pattern.WriteRune(r)
	}
	return pattern.String()
}

// Ends returns the texts with which every name that a pattern matches begins and ends.
func Ends(pattern string) (prefix, suffix string) {
	first := strings.IndexAny(pattern, special)
	if first < 0 {
		return pattern, pattern
	}
	return pattern[:first], pattern[strings.LastIndexAny(pattern, special)+1:]
}

func checkPattern(pattern string) error {
	_, err := path.Match(pattern, "")
	switch {
	case pattern == "" || len(pattern) > maxText:
		return fmt.Errorf("a pattern has from 1 to %d bytes", maxText)
	case err != nil:
		return fmt.Errorf("%.60q is not a pattern: use * for any text, ? for one character, and [1-3] for one of some", pattern)
	case strings.Contains(pattern, "[!"):
		// Unlike a shell, path.Match would take the ! for one of the characters.
		return fmt.Errorf("%.60q: write [^ for the characters to leave out", pattern)
	}
	return nil
}
