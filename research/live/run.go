package live

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/alert"
	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/stats"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/research/chart"
	"github.com/vcsched/vcsched/research/record"
	"github.com/vcsched/vcsched/research/simulate"
	"github.com/vcsched/vcsched/sched"
)

const (
	// useWindow is the time over which an agent averages a guest's use.
	useWindow = 5 * time.Second
	// leastDemand is the cores below which a guest counts as satisfied, since its use is mostly noise.
	leastDemand = 0.02
	// wholeExperiment is a budget window from which nothing lapses during a run.
	wholeExperiment = 30 * 24 * time.Hour
)

// interval is the time between samples.
func (e *Experiment) interval() time.Duration {
	return max(time.Second, (e.Length / 600).Round(time.Second))
}

// run makes one run. Plain Xen is the mode observe, in which agents only measure.
func (s *session) run(ctx context.Context, label, algorithm string, repeat int) error {
	fmt.Fprintf(s.Progress, "%s: starting %s\n", label, units.Count(len(s.Guests), "guest"))
	still := &pb.Settings{Mode: pb.Mode_MODE_OBSERVE.Enum(), Algorithm: new(string(sched.Auto)), Budget: new(int64(0)), BudgetWindow: durationpb.New(wholeExperiment)}
	if algorithm != simulate.Xen {
		still.Mode = pb.Mode_MODE_CAPS.Enum()
	}
	run := Run{Number: len(s.Runs) + 1, Repeat: repeat, Algorithm: algorithm}
	run.Jobs = fmt.Sprint(s.prefix, run.Number, "-")
	players := s.cast(run.Jobs, repeat, s.hosts)
	if err := s.checkUndisturbed(ctx); err != nil {
		return err
	} else if err := s.set(ctx, still); err != nil {
		return err
	} else if err := s.start(ctx, players); err != nil {
		return err
	}
	fmt.Fprintf(s.Progress, "%s: warming up for %s\n", label, units.FormatDuration(s.Warmup))
	for warm := time.Now().Add(s.Warmup); time.Now().Before(warm); wait.Sleep(ctx, min(time.Second, time.Until(warm))) {
		if err := s.checkUndisturbed(ctx); err != nil {
			return err
		}
	}
	hosts, err := insist(ctx, s.API.ListHosts, &pb.ListHostsRequest{})
	if err != nil {
		return err
	}
	s.Hosts = slices.DeleteFunc(hosts.Hosts, func(host *pb.Host) bool { return !slices.Contains(s.hosts, host.Name) })
	if err := s.measure(ctx, label, &run, players); err != nil {
		return err
	}
	if run.Predicted, err = s.predict(ctx, run, players); err != nil {
		fmt.Fprintf(s.Progress, "%s: no prediction: %s\n", label, terminal.Safe(err.Error()))
	}
	s.Runs = append(s.Runs, run)
	return s.stop(ctx)
}

// release lets an algorithm move. Its budget comes on top of what earlier moves have spent.
func (s *session) release(ctx context.Context, algorithm string) error {
	budget := s.Budget
	if budget > 0 {
		const plenty = 512 * units.PiB
		if err := s.set(ctx, &pb.Settings{Budget: new(int64(plenty))}); err != nil {
			return err
		}
		overview, err := insist(ctx, s.API.GetOverview, &pb.GetOverviewRequest{})
		if err != nil {
			return err
		}
		budget += plenty - overview.Overview.BudgetLeft
	}
	return s.set(ctx, &pb.Settings{Mode: pb.Mode_MODE_FULL.Enum(), Algorithm: &algorithm, Budget: &budget})
}

// A meter adds up a run's readings.
type meter struct {
	*Run
	players []*player
	// yields has each player's, sample by sample.
	yields map[*player][]float64
	moving bool
}

// measure samples the players for the experiment's length. It then waits for the moves that have set out, so that they count whole.
func (s *session) measure(ctx context.Context, label string, run *Run, players []*player) (err error) {
	file, err := os.Create(filepath.Join(s.Dir, fmt.Sprintf("run-%d-%s.csv", run.Number, run.Algorithm)))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	m, read := &meter{Run: run, players: players, yields: map[*player][]float64{}}, record.Cluster(s.API)
	if _, err := insist(ctx, func(ctx context.Context, _ *any) (*any, error) { _, err := read(ctx); return nil, err }, nil); err != nil {
		return err
	}
	if run.Algorithm != simulate.Xen {
		if err := s.release(ctx, run.Algorithm); err != nil {
			return err
		}
	}
	run.Began = time.Now()
	progress, closed := terminal.Progress(s.Progress, label), false
	sampling, end := context.WithCancelCause(ctx)
	defer end(nil)
	finished := errors.New("finished")
	sample := func(context.Context) ([]record.Reading, error) {
		// A move may end between the two calls of a reading, so it takes two in a row to know that none is left.
		elapsed, wasCalm := time.Since(run.Began), closed && !m.moving
		if progress(int(min(elapsed, s.Length).Seconds()), int(s.Length.Seconds())); elapsed >= s.Length && !closed {
			// This drops the moves that are only queued.
			closed = s.set(ctx, &pb.Settings{Algorithm: new(string(sched.Auto)), Budget: new(int64(0))}) == nil
		}
		readings, err := read(ctx)
		readings = m.add(readings, elapsed, elapsed < s.Length)
		if trouble := s.checkRun(ctx, run); trouble != nil {
			end(trouble)
		} else if wasCalm && err == nil && !m.moving {
			end(finished)
		} else if elapsed > s.Length+patience {
			end(errors.New("a move does not end, or a guest has stopped; see 'vcsched migration list'"))
		}
		return readings, err
	}
	missed := func(err error) {
		fmt.Fprintf(s.Progress, "%s: a sample is missing: %s\n", label, terminal.Safe(err.Error()))
	}
	if _, err := record.Write(sampling, file, sample, s.interval(), missed); err != nil {
		return err
	} else if cause := context.Cause(sampling); !errors.Is(cause, finished) {
		return cause
	}
	return m.conclude()
}

// checkRun fails for a run whose figures would not be those of its algorithm and its guests.
func (s *session) checkRun(ctx context.Context, run *Run) error {
	alerts, err := insist(ctx, s.API.ListAlerts, &pb.ListAlertsRequest{})
	for _, a := range alerts.GetAlerts() {
		if a.Name == alert.AlgorithmFailing.Name && run.Algorithm != simulate.Xen {
			return errors.New(a.Message)
		}
	}
	return cmp.Or(err, s.checkUndisturbed(ctx), s.awaitJobs(ctx, func(jobs map[string]*pb.Job) (bool, error) {
		for _, name := range s.jobs {
			if jobs[name].GetState() != pb.JobState_JOB_STATE_RUNNING {
				return true, fmt.Errorf("the job %s has stopped: %s", name, jobs[name].GetReason())
			}
		}
		return true, nil
	}))
}

// add returns the players' readings, with the demand that they play for their need.
func (m *meter) add(all []record.Reading, elapsed time.Duration, scored bool) (readings []record.Reading) {
	lowest := 1.0
	m.moving = false
	for _, p := range m.players {
		yield := 0.0
		if i := slices.IndexFunc(all, func(r record.Reading) bool { return r.Name == p.vm() }); i >= 0 {
			r := all[i]
			if r.Need, r.Yield = p.demand(m.Began.Add(elapsed), useWindow), 1; r.Need >= leastDemand {
				r.Yield = min(r.Use/r.Need, 1)
			}
			m.Measured.Moves, m.Measured.Copied, m.Sent = m.Measured.Moves+float64(r.Done), m.Measured.Copied+float64(r.Copied), m.Sent+r.Sent
			readings, yield, p.memory, m.moving = append(readings, r), r.Yield, max(p.memory, r.Memory), m.moving || r.MovingTo != ""
		} else if m.moving = true; len(all) == 0 {
			return nil
		}
		// A guest that no host shows running is between two of them, and gets nothing.
		if lowest = min(lowest, yield); scored {
			m.yields[p] = append(m.yields[p], yield)
		}
	}
	if scored {
		m.timeline = append(m.timeline, chart.Point{X: elapsed.Seconds(), Y: lowest})
	}
	return readings
}

func (m *meter) conclude() error {
	if len(m.timeline) == 0 {
		return errors.New("no sample was taken")
	}
	m.Measured.WorstYield = math.Inf(1)
	for _, yields := range m.yields {
		m.Measured.WorstYield = min(m.Measured.WorstYield, stats.Mean(yields))
	}
	for _, point := range m.timeline {
		m.Measured.MinYield += point.Y / float64(len(m.timeline))
	}
	return nil
}
