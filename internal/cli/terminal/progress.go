package terminal

import (
	"fmt"
	"io"
	"strings"
)

const barWidth = 30

// Progress returns a function that shows how much of some work is done: as a bar
// on a terminal, and elsewhere as a line for each tenth. Call it from one goroutine at a time.
func Progress(w io.Writer, label string) func(done, total int) {
	interactive, shown := Interactive(w), -1
	return func(done, total int) {
		percent := min(100, 100*done/max(total, 1))
		step := percent
		if !interactive {
			step /= 10
		}
		if step == shown {
			return
		}
		shown = step
		filled := percent * barWidth / 100
		line := fmt.Sprintf("%s [%-*s] %d/%d", Safe(label), barWidth, strings.Repeat("#", filled), done, total)
		if interactive {
			line = "\r" + line
		}
		if !interactive || percent == 100 {
			line += "\n"
		}
		fmt.Fprint(w, line)
	}
}
