package record

import (
	"context"
	"math"
	"os"
	"time"

	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/xenctl"
)

// Cluster reads what a cluster's agents measure, and the moves that have ended since the first call.
func Cluster(api vcschedv1connect.ClusterServiceClient) Source {
	var ended map[uint64]bool
	// untold waits for each VM's next reading.
	untold := map[string]Moves{}
	return func(ctx context.Context) (readings []Reading, err error) {
		history, err := api.ListMigrations(ctx, &pb.ListMigrationsRequest{})
		if err != nil {
			return nil, err
		}
		known := ended
		ended = map[uint64]bool{}
		for _, m := range history.Migrations {
			if ended[m.Id] = enum.Ended(m.Phase); known == nil || known[m.Id] || !ended[m.Id] || m.Folded > 0 {
				continue
			}
			moves := untold[m.VmUuid]
			moves.Sent, moves.Copied = moves.Sent+m.Bytes, moves.Copied+m.Bytes+m.Saved
			if m.Phase == pb.Phase_PHASE_DONE {
				moves.Done, moves.From = moves.Done+1, m.Source
			}
			untold[m.VmUuid] = moves
		}
		response, err := api.ListVMs(ctx, &pb.ListVMsRequest{})
		for _, vm := range response.GetVms() {
			if r := vm.Report; !vm.Stale && r.GetState() == pb.VMState_VM_STATE_RUNNING {
				readings = append(readings, Reading{vm.Name, vm.Uuid, vm.Host, r.Need, r.Use, vm.Yield, r.Memory, r.Cap, r.Weight, vm.MovingTo, untold[vm.Uuid]})
				delete(untold, vm.Uuid)
			}
		}
		return readings, err
	}
}

// Host reads the CPU that this host's guests have used since the last call, and gives that as their need
// too. On a host that is short of CPU it is less than they need, which only probes could show.
func Host(hv xenctl.CPU) Source {
	type life struct {
		id   xenctl.DomainID
		uuid string
	}
	var used map[life]time.Duration
	var last time.Time
	host, _ := os.Hostname() // without one, the column is empty
	return func(ctx context.Context) (readings []Reading, err error) {
		domains, err := xenctl.ListDomains(ctx, hv)
		if err != nil {
			return nil, err
		}
		before, elapsed := used, time.Since(last)
		used, last = make(map[life]time.Duration, len(domains)), time.Now()
		for _, d := range domains {
			used[life{d.ID, d.UUID}] = d.CPUTime
			if earlier, known := before[life{d.ID, d.UUID}]; known && d.ID != xenctl.Dom0 && d.Service == xenctl.NoService && d.State == xenctl.Running {
				use := float64(max(0, d.CPUTime-earlier)) / float64(elapsed)
				reading := Reading{Name: d.OwnName(), UUID: d.UUID, Host: host, Need: use, Use: use, Yield: math.NaN(), Memory: int64(d.Memory)}
				// A guest that has just gone has none to show.
				if params, err := hv.Params(ctx, d.ID); err == nil {
					reading.Cap, reading.Weight = uint32(params.Cap), uint32(params.Weight)
				}
				readings = append(readings, reading)
			}
		}
		return readings, nil
	}
}
