// Package worktext is the demand that an experiment gives a guest on its kernel command line:
//
//	work=PERIOD,BACKLOG,NEED,LENGTH,NEED,LENGTH...
//
// Work arrives every PERIOD ms, and what is not done by then is dropped unless BACKLOG is 1. Each vCPU needs NEED
// thousandths of a core for LENGTH ms, where 0 is for ever. The lab's guests and the simulated ones of dev obey it.
package worktext

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// MaxPhases is how many a guest takes.
const MaxPhases = 64

// Phase is a time of constant need, in cores for each vCPU.
type Phase struct {
	Need float64
	For  time.Duration
}

// Format returns what follows "work=".
func Format(period time.Duration, backlog bool, phases []Phase) string {
	var text strings.Builder
	fmt.Fprintf(&text, "%d,%d", period.Milliseconds(), map[bool]int{true: 1}[backlog])
	for _, phase := range phases[:min(len(phases), MaxPhases)] {
		fmt.Fprintf(&text, ",%.0f,%d", min(max(phase.Need, 0), 1)*1000, phase.For.Milliseconds())
	}
	return text.String()
}

var work = regexp.MustCompile(`\bwork=\d+,[01]((?:,\d{1,4},\d{1,10}){1,64})`)

// Find returns the phases in a command line or a whole config, or nil.
func Find(text string) (phases []Phase) {
	match := work.FindStringSubmatch(text)
	if match == nil {
		return nil
	}
	for numbers := strings.Split(match[1], ",")[1:]; len(numbers) > 0; numbers = numbers[2:] {
		need, _ := strconv.Atoi(numbers[0]) // the pattern allows only short numbers
		length, _ := strconv.Atoi(numbers[1])
		phases = append(phases, Phase{min(float64(need)/1000, 1), time.Duration(length) * time.Millisecond})
	}
	return phases
}
