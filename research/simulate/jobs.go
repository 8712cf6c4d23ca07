package simulate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/vcsched/vcsched/research/trace"
	"github.com/vcsched/vcsched/sched"
)

// shortJob keeps the stretch of a job that fails at once from swamping the rest.
const shortJob = 10 * time.Second

// stretch is a job's time from submission to its end, over the time that it takes alone.
func stretch(job trace.Job, ended time.Duration) float64 {
	return max((ended-job.Submit).Seconds()/max(job.Run, shortJob).Seconds(), 1)
}

// taskDeviation is how much the policy takes a task's need to vary, as a share of it. A log gives only the mean.
const taskDeviation = 0.2

// job is one that runs.
type job struct {
	trace.Job
	name    string
	tasks   []*task
	started time.Duration
	// left is its work to do, in seconds at a yield of 1.
	left, yield float64
}

type task struct {
	guest
	id    int
	owner *job
}

// sharing runs jobs as the controller does: in order of arrival, as soon as their
// memory fits, with one yield each. Policies know needs, and not run times.
type sharing struct {
	world
	queue   []trace.Job
	running []*job
	tasks   map[int]*task
	started int
	// nextRound is never while nothing has changed since a round that found no moves.
	nextRound time.Duration
	// full is true while the head of the queue is known not to fit.
	full bool

	timeline          timeline
	yields, stretches []float64
}

func replayJobs(ctx context.Context, jobs []trace.Job, setup Setup) (Result, error) {
	s := &sharing{world: newWorld(setup), queue: jobs, tasks: map[int]*task{}, nextRound: never}
	s.timeline = newTimeline(time.Second, jobs[len(jobs)-1].Submit)
	for len(s.queue)+len(s.running) > 0 {
		if err := cmp.Or(ctx.Err(), s.admit(ctx), s.round(ctx)); err != nil {
			return Result{}, err
		}
		s.launch(s)
		s.share()
		if err := s.run(); err != nil {
			return Result{}, err
		}
	}
	result := s.result(&s.timeline, s.yields)
	result.Stretch = new(percentiles(s.stretches))
	return result, nil
}

func (s *sharing) guest(id int) *guest { return &s.tasks[id].guest }

// changed asks for the next round.
func (s *sharing) changed() {
	if s.Policy != Static {
		s.nextRound = min(s.nextRound, (s.now/s.Round+1)*s.Round)
	}
}

// usage returns the need on each host, and its free memory once the moves under way and waiting have their room.
func (s *sharing) usage() (load []float64, free []int64) {
	load, free = make([]float64, s.Hosts), slices.Repeat([]int64{s.Memory}, s.Hosts)
	for _, j := range s.running {
		for _, t := range j.tasks {
			load[t.host] += j.Need
			free[t.host] -= t.memory
		}
	}
	for _, f := range s.flights {
		free[f.to] -= s.tasks[f.vm].memory
	}
	for _, m := range s.waiting {
		free[m.to] -= s.tasks[m.vm].memory
	}
	return load, free
}

func (s *sharing) admit(ctx context.Context) error {
	for !s.full && len(s.queue) > 0 && s.queue[0].Submit <= s.now {
		j := &job{Job: s.queue[0], name: strconv.Itoa(s.started), started: s.now, left: s.queue[0].Run.Seconds()}
		j.Memory = cmp.Or(j.Memory, s.VMMemory)
		hosts, err := s.place(ctx, j)
		s.full = hosts == nil
		if s.full {
			if err == nil && len(s.running) == 0 {
				err = fmt.Errorf("%w: a job of %d tasks does not fit the memory of %d empty hosts; raise --hosts or --host-memory", ErrNoRoom, j.Tasks, s.Hosts)
			}
			return err
		}
		for _, host := range hosts {
			s.tasks[s.started] = &task{guest{name: strconv.Itoa(s.started), job: j.name, memory: j.Memory, host: host}, s.started, j}
			j.tasks = append(j.tasks, s.tasks[s.started])
			s.started++
		}
		s.queue, s.running = s.queue[1:], append(s.running, j)
		s.changed()
	}
	return nil
}

// place returns a host for each task, or nil. The tasks are all alike, so the planner
// need see only as many of the emptiest hosts as there are tasks, each with its total need.
func (s *sharing) place(ctx context.Context, j *job) ([]int, error) {
	load, free := s.usage()
	var roomy []int
	var room int64
	for h := range s.hosts {
		if free[h] >= j.Memory {
			roomy, room = append(roomy, h), room+min(free[h]/j.Memory, int64(j.Tasks))
		}
	}
	if room < int64(j.Tasks) {
		return nil, nil
	}
	slices.SortStableFunc(roomy, func(a, b int) int { return cmp.Compare(load[a], load[b]) })
	// Any noise has the planner put each task on the emptiest host, which is optimal for tasks that are alike.
	p := sched.Problem{Sharing: sched.SharingEqual, MaxMoves: new(0), Noise: 1, VMs: make([]sched.VM, j.Tasks)}
	for i := range p.VMs {
		p.VMs[i] = sched.VM{Name: strconv.Itoa(i), Need: sched.Cores(j.Need), Memory: sched.Bytes(j.Memory)}
	}
	for _, h := range roomy[:min(len(roomy), j.Tasks)] {
		host := s.hosts[h]
		host.Memory = sched.Bytes(free[h])
		p.Hosts, p.VMs = append(p.Hosts, host), append(p.VMs, sched.VM{Name: host.Name, Need: sched.Cores(load[h]), Host: host.Name, Pinned: true})
	}
	plan, err := sched.Solve(ctx, p, sched.Auto)
	if err != nil {
		return nil, err
	}
	hosts := make([]int, j.Tasks)
	for i := range hosts {
		hosts[i] = s.index[plan.VMs[i].Host]
	}
	return hosts, nil
}

func (s *sharing) round(ctx context.Context) error {
	if s.now < s.nextRound {
		return nil
	}
	s.nextRound, s.waiting = never, nil
	if load, _ := s.usage(); len(s.running) == 0 || s.Policy == Auto && slices.Max(load) <= s.CPU {
		return nil
	}
	var ids []int
	for _, j := range s.running {
		for _, t := range j.tasks {
			ids = append(ids, t.id)
		}
	}
	again, err := s.plan(ctx, s, ids)
	if again {
		s.changed()
	}
	// Time alone can free a move, by ending a cooldown or renewing the budget.
	wake := never
	for _, id := range ids {
		if rests := s.tasks[id].rests; rests > s.now {
			wake = min(wake, rests)
		}
	}
	if len(s.charges) > 0 && s.Budget != Unlimited {
		wake = min(wake, s.charges[0].at+s.BudgetWindow)
	}
	if wake != never && budgeted(s.Policy) {
		s.nextRound = min(s.nextRound, (max(wake-1, s.now)/s.Round+1)*s.Round)
	}
	s.full = false
	return err
}

func (s *sharing) put(id, host int) { s.tasks[id].host = host }

func (s *sharing) history(id int) history {
	j := s.tasks[id].owner
	return history{last: j.Need, average: j.Need, smoothed: j.Need, deviation: taskDeviation * j.Need}
}

// share sets each job's yield as sched.Evaluate would, at a small part of its cost:
// all yields rise together, and a job's stops when one of its hosts is full.
func (s *sharing) share() {
	rising, _ := s.usage()
	left := make([]float64, s.Hosts)
	for h := range left {
		left[h] = s.capacity(h)
	}
	for _, j := range s.running {
		j.yield = 1
	}
	for {
		full, level := nowhere, 1-1e-9
		for h, need := range rising {
			if need > 1e-9 && left[h]/need < level {
				full, level = h, left[h]/need
			}
		}
		if full == nowhere {
			return
		}
		for _, j := range s.running {
			if j.yield == 1 && slices.ContainsFunc(j.tasks, func(t *task) bool { return t.host == full }) {
				j.yield = level
				for _, t := range j.tasks {
					rising[t.host] -= j.Need
					left[t.host] -= j.Need * level
				}
			}
		}
		rising[full] = 0
	}
}

// maxReplay keeps virtual time from overflowing.
const maxReplay = 200 * 365 * 24 * time.Hour

var errEndless = errors.New("the jobs would take more than 200 years; raise --hosts or --host-cpu")

// run goes on to the next event.
func (s *sharing) run() error {
	until, lowest := min(s.nextLanding(), s.nextRound), 1.0
	if len(s.queue) > 0 && !s.full {
		until = min(until, s.queue[0].Submit)
	}
	for _, j := range s.running {
		if ends := s.now.Seconds() + j.left/j.yield; ends <= maxReplay.Seconds() {
			until = min(until, s.now+time.Duration(math.Ceil(j.left/j.yield*1e3))*time.Millisecond)
		}
		lowest = min(lowest, j.yield)
	}
	if until > maxReplay {
		return errEndless
	}
	length := until - s.now
	if len(s.running) > 0 {
		s.timeline.add(s.now, length, lowest, s.migratedBytes)
	}
	s.now = until
	s.land(func(f flight) {
		s.tasks[f.vm].host, s.tasks[f.vm].rests, s.full = f.to, s.now+s.Settings.Cooldown, false
	})
	s.running = slices.DeleteFunc(s.running, func(j *job) bool {
		j.left -= j.yield * length.Seconds()
		if j.left > 1e-6 {
			return false
		}
		s.end(j)
		return true
	})
	return nil
}

func (s *sharing) end(j *job) {
	s.yields = append(s.yields, min(j.Run.Seconds()/(s.now-j.started).Seconds(), 1))
	s.stretches = append(s.stretches, stretch(j.Job, s.now))
	s.abandon(func(id int) bool { return s.tasks[id].owner == j })
	for _, t := range j.tasks {
		delete(s.tasks, t.id)
	}
	s.full = false
	s.changed()
}
