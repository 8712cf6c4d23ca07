package units

import (
	"testing"
	"time"
)

func TestDurationsAreWrittenAsPeopleTypeThem(t *testing.T) {
	for _, text := range []string{"0s", "10s", "1.5s", "250ms", "10m", "-1m", "1m30s", "1h", "36h", "1h10m", "1h0m10s"} {
		if d, err := time.ParseDuration(text); err != nil || FormatDuration(d) != text {
			t.Errorf("%s is written %s: %v", text, FormatDuration(d), err)
		}
	}
}
