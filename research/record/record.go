// Package record writes a trace of live VMs, in the CSV that package trace reads. It changes nothing on them.
package record

import (
	"context"
	"io"
	"math"
	"time"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/research/chart"
	"github.com/vcsched/vcsched/xenctl"
)

// Reading is one VM at one moment.
type Reading struct {
	Name   string
	Cores  float64
	Memory int64
}

// Source reads the running VMs.
type Source func(context.Context) ([]Reading, error)

// Write adds the source's readings at each interval until the context ends, and returns how many
// there were. Each batch is written whole, so the trace is good wherever it stops. A source that
// fails at once is an error. Later it leaves a gap, of which missed is told.
func Write(ctx context.Context, w io.Writer, source Source, interval time.Duration, missed func(error)) (rows int, err error) {
	table := chart.Table{{"time", "vm", "need (cores)", "memory (MiB)"}}
	for first := true; ; first = false {
		now := time.Now()
		readings, err := source(ctx)
		switch {
		case ctx.Err() != nil:
			return rows, nil
		case err != nil && first:
			return 0, err
		case err != nil:
			missed(err)
		}
		for _, r := range readings {
			table.Row(now.UTC().Format(time.RFC3339), r.Name, math.Round(1000*r.Cores)/1000, r.Memory/units.MiB)
		}
		if err := table.WriteCSV(w); err != nil {
			return rows, err
		}
		rows, table = rows+len(readings), nil
		if !wait.Sleep(ctx, time.Until(now.Add(interval))) {
			return rows, nil
		}
	}
}

// Cluster reads the needs that a cluster's agents measure.
func Cluster(api vcschedv1connect.ClusterServiceClient) Source {
	return func(ctx context.Context) (readings []Reading, err error) {
		response, err := api.ListVMs(ctx, &pb.ListVMsRequest{})
		for _, vm := range response.GetVms() {
			if !vm.Stale && vm.Report.GetState() == pb.VMState_VM_STATE_RUNNING {
				readings = append(readings, Reading{vm.Name, vm.Report.Need, vm.Report.Memory})
			}
		}
		return readings, err
	}
}

// Host reads the CPU that one host's guests have used since the last call. On a host
// that is short of CPU that is less than they need, which only probes could show.
func Host(hv xenctl.CPU) Source {
	type life struct {
		id   xenctl.DomainID
		uuid string
	}
	var used map[life]time.Duration
	var last time.Time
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
				readings = append(readings, Reading{d.OwnName(), float64(max(0, d.CPUTime-earlier)) / float64(elapsed), int64(d.Memory)})
			}
		}
		return readings, nil
	}
}
