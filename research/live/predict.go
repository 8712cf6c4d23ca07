package live

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/decide/policy"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/research/chart"
	"github.com/vcsched/vcsched/research/simulate"
	"github.com/vcsched/vcsched/research/trace"
)

// predict replays the demand that a run has played, from its placement and with its settings, on equal hosts of the mean size.
// It knows nothing of what the run measured.
func (s *session) predict(ctx context.Context, run Run, players []*player) (*Figures, error) {
	demand, starts, step := chart.Table{{"time (s)", "vm", "cpu (cores)", "memory (bytes)"}}, map[string]int{}, s.interval()
	// The first sample only places the VMs.
	warmup := s.Warmup.Round(step) + step
	for _, p := range players {
		starts[p.Name] = slices.IndexFunc(s.Hosts, func(host *pb.Host) bool { return host.Name == p.Host })
		for at := time.Duration(0); at < warmup+s.Length; at += step {
			demand.Row(at.Seconds(), p.Name, p.demand(run.Began.Add(at+step-warmup), step), p.memory)
		}
	}
	var text bytes.Buffer
	if err := demand.WriteCSV(&text); err != nil {
		return nil, err
	}
	t, err := trace.Read("the demand", &text, trace.Options{DecimalMark: "."})
	if err != nil {
		return nil, err
	}
	defer t.Close()
	request := simulate.Request{
		Model: simulate.DefaultModel(), Policies: []string{run.Algorithm}, OwnAlgorithms: s.Own, Starts: starts, Warmup: warmup,
		Hosts: []int{len(s.Hosts)}, HostCPU: []float64{0}, Budgets: []int64{s.Budget}, Rounds: []time.Duration{s.settings.RoundInterval.AsDuration()},
	}
	for _, host := range s.Hosts {
		request.HostCPU[0] += host.Load.GetCpu() / float64(len(s.Hosts))
		request.HostMemory += host.Memory / int64(len(s.Hosts))
	}
	request.Settings, request.BudgetWindow = policy.SettingsOf(s.settings), wholeExperiment
	request.Bandwidth, request.MigrationCPU = s.Model.Bandwidth, s.Model.MigrationCPU
	if !slices.Contains(request.PolicyNames(), run.Algorithm) {
		return nil, fmt.Errorf("%s is not on this machine; name it by its path", run.Algorithm)
	}
	study, err := simulate.Run(ctx, t, request)
	if err != nil {
		return nil, err
	}
	return &Figures{study.MeanMinYield, study.VMYield.Min, float64(study.Migrations), float64(study.MigratedBytes)}, nil
}
