package live

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"connectrpc.com/connect"

	"github.com/vcsched/vcsched/internal/format/worktext"
	"github.com/vcsched/vcsched/internal/format/xlcfg"
	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// simulatedConfig is enough for a guest of a simulated host.
const simulatedConfig = "type = 'pvh'\nmemory = 1024\nkernel = '/tiny'\ncmdline = 'work={work}'\n"

// A player is a guest in one run, as the only task of a job.
type player struct {
	Guest
	job    string
	vcpus  float64
	phases []worktext.Phase
	// born is when it was first seen to run. Its demand counts from then.
	born   time.Time
	memory int64
}

func (e *Experiment) random(stream int) *rand.Rand {
	return rand.New(rand.NewPCG(uint64(e.Seed), uint64(stream)))
}

// cast makes the players of a run. Those with no host of their own are dealt out in an order that depends on the repeat.
func (e *Experiment) cast(prefix string, repeat int, hosts []string) []*player {
	players := make([]*player, len(e.Guests))
	for turn, i := range e.random(repeat).Perm(len(players)) {
		g := e.Guests[i]
		g.Host = cmp.Or(g.Host, hosts[turn%len(hosts)])
		p := &player{Guest: g, job: prefix + g.Name, vcpus: max(1, math.Ceil(slices.Max(g.Needs)))}
		for _, need := range g.Needs {
			p.phases = append(p.phases, worktext.Phase{Need: math.Round(1000*need/p.vcpus) / 1000, For: e.Length / time.Duration(len(g.Needs))})
		}
		p.phases[0].For += e.Warmup
		p.phases[len(p.phases)-1].For = 0
		players[i] = p
	}
	return players
}

func (p *player) vm() string { return p.job + "-0" }

// demand is the mean of what it was told to need, in cores, over a time that ends at a moment.
func (p *player) demand(end time.Time, length time.Duration) (mean float64) {
	to := max(end.Sub(p.born), time.Millisecond)
	from, begins := max(to-length, 0), time.Duration(0)
	for _, phase := range p.phases {
		ends := begins + cmp.Or(phase.For, to)
		mean += p.vcpus * phase.Need * float64(max(min(ends, to)-max(begins, from), 0)) / float64(to-from)
		begins = ends
	}
	return mean
}

func (p *player) config(template string) (string, error) {
	config, err := xlcfg.Parse(strings.ReplaceAll(template, "{work}", worktext.Format(100*time.Millisecond, false, p.phases)))
	if err != nil {
		return "", err
	}
	err = config.Set("vcpus", xlcfg.Value{Text: strconv.Itoa(int(p.vcpus))})
	return config.String(), err
}

// start returns once every player runs.
func (s *session) start(ctx context.Context, players []*player) error {
	for _, p := range players {
		config, err := p.config(cmp.Or(s.Config, simulatedConfig))
		if err != nil {
			return err
		}
		// A call that fails may have been carried out all the same.
		s.jobs = append(s.jobs, p.job)
		request := &pb.SubmitJobRequest{Name: p.job, Tasks: 1, Config: config, Host: p.Host, RequestId: p.job}
		// A host takes no guest until it has answered a new leader, and has reported the last run's guests gone.
		for began := time.Now(); ; {
			_, err = insist(ctx, s.API.SubmitJob, request)
			if connect.CodeOf(err) != connect.CodeFailedPrecondition || time.Since(began) > reportPatience || !wait.Sleep(ctx, poll) {
				break
			}
		}
		if err != nil {
			return fmt.Errorf("starting %s on %s: %w", p.Name, p.Host, err)
		}
	}
	return s.awaitJobs(ctx, func(jobs map[string]*pb.Job) (done bool, _ error) {
		done = true
		for _, p := range players {
			if job := jobs[p.job]; job == nil || enum.JobEnded(job.State) {
				return false, fmt.Errorf("%s does not run: %s", p.Name, job.GetReason())
			} else if job.State != pb.JobState_JOB_STATE_RUNNING {
				done = false
			} else if p.born.IsZero() {
				p.born = time.Now()
			}
		}
		return done, nil
	})
}

// stop destroys the guests that the session has started, and returns once they are gone.
func (s *session) stop(ctx context.Context) error {
	for _, job := range s.jobs {
		if _, err := insist(ctx, s.API.StopJob, &pb.StopJobRequest{Name: job, Force: true}); err != nil && connect.CodeOf(err) != connect.CodeNotFound {
			return err
		}
	}
	return s.awaitJobs(ctx, func(jobs map[string]*pb.Job) (bool, error) {
		s.jobs = slices.DeleteFunc(s.jobs, func(name string) bool { return jobs[name] == nil || enum.JobEnded(jobs[name].State) })
		return len(s.jobs) == 0, nil
	})
}

func (s *session) awaitJobs(ctx context.Context, done func(map[string]*pb.Job) (bool, error)) error {
	return await(ctx, "its guests to start or stop", func(ctx context.Context) (bool, error) {
		list, err := insist(ctx, s.API.ListJobs, &pb.ListJobsRequest{})
		if err != nil {
			return false, err
		}
		jobs := map[string]*pb.Job{}
		for _, job := range list.Jobs {
			jobs[job.Name] = job
		}
		return done(jobs)
	})
}
