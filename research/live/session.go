package live

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/internal/format/settingtext"
	"github.com/vcsched/vcsched/internal/format/suggest"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/research/simulate"
	"github.com/vcsched/vcsched/sched"
)

// Testbed is where an experiment runs.
type Testbed struct {
	// API is an administrator's.
	API vcschedv1connect.ClusterServiceClient
	// Own lets the simulator replay the runs of the user's own algorithms. Those that it lacks get no prediction.
	Own sched.Placers
	// Dir takes the results. It must exist.
	Dir string
	// Progress is told what happens, for people.
	Progress io.Writer
	// Versions go into the manifest.
	Versions map[string]string
}

// steered lists the settings that an experiment changes by itself.
var steered = []string{"mode", "algorithm", "budget", "budget_window"}

// A session is an experiment under way.
type session struct {
	*Experiment
	Testbed
	Results
	// prefix begins the names of its jobs, and of no others.
	prefix string
	// jobs lists those that may not have ended.
	jobs []string
	// hosts are those that take guests, and settings those in force.
	hosts    []string
	settings *pb.Settings
}

// Run carries the experiment out, and saves the results. Its Algorithms must be names that the leader knows.
//
// However it ends, it destroys its guests and puts the settings back. Beside an error it returns the runs that were finished.
func (e *Experiment) Run(ctx context.Context, testbed Testbed) (_ *Results, err error) {
	s := &session{Experiment: e, Testbed: testbed, prefix: "exp-" + strings.ToLower(rand.Text()[:5]) + "-"}
	s.Started = time.Now()
	before, err := s.survey(ctx)
	if err != nil {
		return &s.Results, err
	}
	changed := slices.Concat(steered, stated(e.Settings))
	defer func() {
		err = errors.Join(err, s.tidy(context.WithoutCancel(ctx), changed, before))
		if len(s.Runs) > 0 {
			err = errors.Join(err, s.save())
		}
	}()
	if err := s.set(ctx, e.Settings); err != nil {
		return &s.Results, err
	}
	names := append([]string{simulate.Xen}, slices.DeleteFunc(slices.Clone(e.Algorithms), func(name string) bool { return name == simulate.Xen })...)
	s.names = names
	for repeat := 1; repeat <= e.Repeats; repeat++ {
		for _, i := range e.random(-repeat).Perm(len(names)) {
			label := fmt.Sprintf("run %d of %d, %s", len(s.Runs)+1, e.Repeats*len(names), names[i])
			if err := s.run(ctx, label, names[i], repeat); ctx.Err() != nil {
				return &s.Results, fmt.Errorf("interrupted in %s", label)
			} else if err != nil {
				return &s.Results, fmt.Errorf("%s: %w", label, err)
			}
		}
	}
	return &s.Results, nil
}

// survey checks that the cluster can take the experiment, and returns the settings that it has stored.
func (s *session) survey(ctx context.Context) (*pb.Settings, error) {
	settings, err := s.API.GetSettings(ctx, &pb.GetSettingsRequest{})
	if err != nil {
		return nil, err
	}
	for _, name := range s.Algorithms {
		if name != simulate.Xen && !slices.Contains(settings.Algorithms, name) {
			return nil, fmt.Errorf("the cluster has no algorithm %q: %s; a program of yours must be under algorithms in each controller's configuration",
				name, suggest.Hint(name, settings.Algorithms))
		}
	}
	hosts, err := insist(ctx, s.API.ListHosts, &pb.ListHostsRequest{})
	if err != nil {
		return nil, err
	}
	for _, host := range hosts.Hosts {
		if host.State != pb.HostState_HOST_STATE_UP || host.Stale {
			continue
		}
		if s.hosts = append(s.hosts, host.Name); s.Config == "" && host.Facts.GetBackend() != "sim" {
			return nil, fmt.Errorf("%s is a real host, so the experiment needs a config for its guests", host.Name)
		}
	}
	if len(s.hosts) == 0 {
		return nil, errors.New("no host is up and reporting")
	}
	for _, g := range s.Guests {
		if g.Host != "" && !slices.Contains(s.hosts, g.Host) {
			return nil, fmt.Errorf("%s is to start on %q, which is no host that is up: %s", g.Name, g.Host, suggest.Hint(g.Host, s.hosts))
		}
	}
	return settings.Stored, s.checkUndisturbed(ctx)
}

// checkUndisturbed fails if the cluster's settings would act on another's guest, or if the algorithm's would not act at all.
func (s *session) checkUndisturbed(ctx context.Context) error {
	vms, err := insist(ctx, s.API.ListVMs, &pb.ListVMsRequest{})
	if err != nil {
		return err
	}
	others := slices.DeleteFunc(vms.Vms, func(vm *pb.VM) bool { return vm.Ignored || strings.HasPrefix(vm.Name, s.prefix) })
	if len(others) > 0 {
		return fmt.Errorf("the cluster has %s that the experiment did not start, such as %s, and its settings would cap and move them; stop them, or run 'vcsched vm ignore' for each",
			units.Count(len(others), "guest"), others[0].Name)
	}
	overview, err := insist(ctx, s.API.GetOverview, &pb.GetOverviewRequest{})
	if overview.GetOverview().GetPaused() {
		return errors.New("migrations are paused; run 'vcsched resume'")
	}
	return err
}

func (s *session) set(ctx context.Context, changes *pb.Settings) error {
	response, err := insist(ctx, s.API.UpdateSettings, &pb.UpdateSettingsRequest{Settings: changes})
	if err == nil {
		s.settings = response.Settings
	}
	return err
}

// stated names the settings that are present.
func stated(settings *pb.Settings) []string {
	return slices.DeleteFunc(settingtext.Names(), func(name string) bool { return !settingtext.Has(settings, name) })
}

// tidy puts the settings back first, since they could act on a guest that has just come.
func (s *session) tidy(ctx context.Context, changed []string, before *pb.Settings) error {
	fmt.Fprintln(s.Progress, "cleaning up")
	back := &pb.UpdateSettingsRequest{Defaults: changed, Settings: &pb.Settings{}}
	proto.Merge(back.Settings, before)
	var words []string
	for _, name := range settingtext.Names() {
		if !slices.Contains(changed, name) {
			settingtext.Clear(back.Settings, name)
		} else if settingtext.Has(before, name) {
			words = append(words, name+"="+settingtext.Get(before, name))
		} else {
			words = append(words, name+"=default")
		}
	}
	_, setErr := insist(ctx, s.API.UpdateSettings, back)
	if setErr != nil {
		setErr = fmt.Errorf("the settings are not put back; run 'vcsched set %s': %w", strings.Join(words, " "), setErr)
	}
	if err := s.stop(ctx); err != nil {
		return errors.Join(setErr, fmt.Errorf("guests are left; run 'vcsched job stop --force' for each job named %s*: %w", s.prefix, err))
	}
	return setErr
}

const (
	// patience is how long guests may take to start or stop, leaderPatience the cluster to answer, and reportPatience a host to catch up.
	patience, leaderPatience, reportPatience = 10 * time.Minute, time.Minute, 20 * time.Second
	poll                                     = 250 * time.Millisecond
)

func await(ctx context.Context, what string, done func(context.Context) (bool, error)) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		if finished, err := done(ctx); finished || err != nil {
			return err
		} else if !wait.Sleep(ctx, poll) {
			return fmt.Errorf("gave up waiting for %s", what)
		}
	}
}

// insist repeats a call through a change of leader, and while the leader's picture catches up. Every call here may be repeated.
func insist[Request, Response any](ctx context.Context, call func(context.Context, *Request) (*Response, error), request *Request) (*Response, error) {
	ctx, cancel := context.WithTimeout(ctx, leaderPatience)
	defer cancel()
	for {
		response, err := call(ctx, request)
		if code := connect.CodeOf(err); code != connect.CodeUnavailable && code != connect.CodeAborted || !wait.Sleep(ctx, poll) {
			return response, err
		}
	}
}
