package agent

import (
	"fmt"
	"time"

	"github.com/vcsched/vcsched/internal/format/units"
)

const (
	// A step of the wall clock of minJump or more is reported for jumpNotice.
	minJump    = 5 * time.Second
	jumpNotice = 10 * time.Minute
)

// clockWatch notices when the wall clock jumps, by comparing it with the monotonic one.
type clockWatch struct {
	wall            func() time.Time
	lastWall, last  time.Time
	jump            error
	forgetJumpAfter time.Time
}

// check returns the last jump, if it was recent.
func (c *clockWatch) check() error {
	wall, now := c.wall().Round(0), time.Now()
	if step := wall.Sub(c.lastWall) - now.Sub(c.last); !c.last.IsZero() && step.Abs() >= minJump {
		c.jump = fmt.Errorf("the host's clock jumped by %v; scheduling is not affected, but logs and certificates can be", units.FormatDuration(step.Round(time.Second)))
		c.forgetJumpAfter = now.Add(jumpNotice)
	}
	c.lastWall, c.last = wall, now
	if now.After(c.forgetJumpAfter) {
		return nil
	}
	return c.jump
}
