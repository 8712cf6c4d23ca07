package devcluster

import (
	"math"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/sched"
)

// The slow host has CPU to spare, so only its vCPUs say that narrow must leave.
func TestNeedsAreInCoresOfSpeedOneAndEveryControllerRemembersTheMove(t *testing.T) {
	t.Parallel()
	cluster := start(t, Config{Settings: &pb.Settings{RoundInterval: durationpb.New(500 * time.Millisecond)}, Scenario: scenario(t, `
hosts: [{name: slow, cpu: 16, memory: 32GiB, speed: 0.5}, {name: fast, cpu: 2, memory: 32GiB, speed: 1.5}]
vms: [{name: narrow, cpu: 1.8, vcpus: 2, memory: 1GiB, host: slow}, {name: wide, cpu: 1.8, vcpus: 8, memory: 1GiB, host: slow}]
`)})
	eventually(t, "narrow to move, and both needs to be measured", func() bool {
		response, err := cluster.Client().GetSnapshot(t.Context(), &pb.GetSnapshotRequest{})
		if err != nil {
			return false
		}
		p := scenario(t, response.Problem).Problem
		hosts := hostsOf(cluster)
		return hosts["narrow"] == "fast" && hosts["wide"] == "slow" && p.Hosts[0].Speed == 1.5 && math.Abs(float64(p.Hosts[0].CPU)-2) < 0.1 &&
			!slices.ContainsFunc(p.VMs, func(vm sched.VM) bool { return math.Abs(float64(vm.Need)-1.8) > 0.1 })
	})
	leader, err := cluster.Leader(t.Context())
	check(t, err)
	check(t, cluster.Stop(leader.Name()))
	history := vcschedv1connect.NewHistoryServiceClient(cluster.client, cluster.URL)
	eventually(t, "another controller to report the move", func() bool {
		report, _ := history.GetReport(t.Context(), &pb.GetReportRequest{})
		return slices.ContainsFunc(report.GetMoves(), func(m *pb.Migration) bool { return m.VmName == "narrow" && m.Target == "fast" })
	})
}
