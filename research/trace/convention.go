package trace

import "cmp"

// convention is a choice between two ways of writing, which holds for a whole
// trace: some cells prove it, and others cannot be read without it.
type convention struct {
	given string
	// shown is what the first proof showed, and mixed is set by a proof of the opposite.
	shown string
	mixed bool
	// guess is how cells were read before any proof.
	guess string
	// doubt is the error to give if no proof settles the matter.
	doubt error
}

func (c *convention) prove(choice string) {
	c.shown = cmp.Or(c.shown, choice)
	c.mixed = c.mixed || c.shown != choice
}

// choose returns the way to read a cell that proves nothing.
func (c *convention) choose(likely string) string {
	if c.given != "" {
		return c.given
	}
	c.guess = cmp.Or(c.guess, c.shown, likely)
	return c.guess
}

func (c *convention) proven() string {
	if c.mixed {
		return ""
	}
	return c.shown
}

func (c *convention) guessedWrong() bool {
	return c.guess != "" && c.proven() != "" && c.guess != c.proven()
}

func (c *convention) unresolved() error {
	if c.given != "" || c.proven() != "" {
		return nil
	}
	return c.doubt
}
