package reason

import (
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/decide/policy"
)

func TestAWaitInWords(t *testing.T) {
	why := Waiting(policy.Wait{Kind: policy.ForGain, Lasted: 4100 * time.Millisecond, Needed: time.Minute})
	if got := why.String(); got != "no moves yet: a gain has lasted 4s, and hold_time is 1m" || !why.Passing() {
		t.Error(got)
	}
}
