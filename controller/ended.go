package controller

import pb "github.com/vcsched/vcsched/proto/vcsched/v1"

// Ended lists the latest migrations that have ended, by rising id.
func (v *View) Ended() []*pb.Migration { return v.view.History() }
