// Package suggest helps with misspelt words.
//
// It finds the known word that is fewest edits from the given one, if any is near, for an
// error to offer. It never corrects anything by itself.
package suggest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// maxWord bounds the work of comparing two words.
const maxWord = 64

// Closest returns the known word that was probably meant, or "".
func Closest(word string, known []string) string {
	if len(word) > maxWord || word == "" {
		return ""
	}
	word = strings.ToLower(word)
	closest, least := "", max(2, len(word)/3)+1
	for _, candidate := range known {
		if len(candidate) > maxWord {
			continue
		}
		lower := strings.ToLower(candidate)
		distance := levenshtein.ComputeDistance(word, lower)
		if len(word) >= 3 && strings.HasPrefix(lower, word) {
			distance = min(distance, 1)
		}
		if distance < least && distance < max(len(word), len(lower)) {
			closest, least = candidate, distance
		}
	}
	return closest
}

// Slip is Closest for a word that may well be right as it stands. It returns only a known word that a slip
// of the hand could have made this of: one that is a letter off, or two if it is long, or has two letters swapped.
func Slip(word string, known []string) string {
	lower := strings.ToLower(word)
	return Closest(word, slices.DeleteFunc(slices.Clone(known), func(candidate string) bool {
		if len(word) > maxWord || len(lower) >= 3 && strings.HasPrefix(candidate, lower) {
			return false
		}
		swapped := slices.Equal(slices.Sorted(slices.Values([]byte(lower))), slices.Sorted(slices.Values([]byte(candidate))))
		return !swapped && levenshtein.ComputeDistance(lower, candidate) > min(len(word)/3, max(1, len(word)/4))
	}))
}

// Hint ends an error about an unknown word: with the closest known word, or else all of them.
func Hint(word string, known []string) string {
	if closest := Closest(word, known); closest != "" {
		return fmt.Sprintf("did you mean %q?", closest)
	}
	return "use one of " + strings.Join(known, ", ")
}
