package agent

import (
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
)

// SayGoodbye tells the controllers that the agent is about to be stopped on purpose, so that they
// do not take its silence for the death of its host. It asks nothing of the toolstack, which may be hung.
func (a *Agent) SayGoodbye() {
	a.publishing.Lock()
	defer a.publishing.Unlock()
	a.leaving = true
	report := proto.CloneOf(a.Report())
	if report.Sequence > 0 {
		report.Age = durationpb.New(report.Age.AsDuration() + time.Since(a.published))
	}
	a.publish(report)
}
