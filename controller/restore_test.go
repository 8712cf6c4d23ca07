package controller_test

import (
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/consensus"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// A cluster that is founded from a backup knows its jobs' tasks, and not where they are.
func TestTasksWithNoKnownHostAreFoundOrEnd(t *testing.T) {
	inWorld(t, "", func(w *world) {
		twoEmptyHosts(w)
		w.submit("runs", 2, 1)
		w.submit("gone", 2, 1)
		backup := proto.CloneOf(w.log.State())
		w.stop("gone")
		time.Sleep(time.Minute)
		w.must(nil, w.log.Update(w.ctx, func(edit *consensus.Edit) error {
			edit.State.Jobs, edit.State.Vms = backup.Jobs, backup.Vms
			for _, task := range backup.Vms {
				task.Host = ""
			}
			return nil
		}))
		time.Sleep(time.Minute)
		w.expectJobs("gone:stopped runs:running")
		response, err := w.GetJob(w.ctx, &pb.GetJobRequest{Name: "runs"})
		w.must(nil, err)
		w.expect("tasks", response.Detail.Job.Tasks, uint32(2))
	})
}
