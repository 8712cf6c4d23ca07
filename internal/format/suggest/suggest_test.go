package suggest

import "testing"

func TestHint(t *testing.T) {
	for word, want := range map[string]string{
		"memroy": `did you mean "memory"?`,
		"mem":    `did you mean "memory"?`,
		"CPU":    `did you mean "cpu"?`,
		"colour": "use one of cpu, memory",
		"":       "use one of cpu, memory",
	} {
		if got := Hint(word, []string{"cpu", "memory"}); got != want {
			t.Errorf("Hint(%q) = %q, want %q", word, got, want)
		}
	}
}
