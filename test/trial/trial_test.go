package trial

import (
	"math"
	"slices"
	"testing"
	"time"
)

// Two guests get half of one core each, for 20 s. The second's need leaps from
// 0.5 to 1 halfway, and the agent notices a second later.
func TestScoresAKnownRecording(t *testing.T) {
	var recording Trial
	for at := time.Duration(0); at <= 20*time.Second; at += 100 * time.Millisecond {
		first := Reading{Need: 1, Estimate: 1, Allocation: 0.7, Work: at / 2}
		second := Reading{Need: 0.5, Estimate: 0.5, Allocation: 0.3, Work: at / 2}
		if at >= 10*time.Second {
			second.Need = 1
		}
		if at >= 11*time.Second {
			first.Allocation, second.Allocation, second.Estimate = 0.5, 0.5, 1
		}
		recording = append(recording, Moment{at, []Reading{first, second}})
	}
	for name, c := range map[string]struct{ got, want float64 }{
		"need error":  {recording.NeedError(1), 50.0 / 20},
		"usage error": {recording.UsageError(0), 50},
		"work":        {recording.Work(), 1},
		"min yield":   {recording.MinYield(10 * time.Second), 0.5},
		"shortfall":   {recording.Shortfall(10 * time.Second), 100 * 0.2 * 11 / 20},
	} {
		if math.Abs(c.got-c.want) > 0.01*c.want {
			t.Errorf("%s: got %v, want %v", name, c.got, c.want)
		}
	}
	if got := recording.Decisions(1); !slices.Equal(got, []time.Duration{time.Second}) {
		t.Errorf("reactions: %v", got)
	}
}
