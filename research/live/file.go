// Package live compares algorithms on a running cluster, with guests of its own that play a known demand.
//
// An experiment is a number of repeats. Each has a run of plain Xen and of every algorithm, in an order
// that the seed shuffles, and from one placement. A run starts its guests as jobs, lets them warm up with
// no move allowed, measures for its length, and destroys them. A guest's yield is its use, as Xen counts
// it, over the demand that it was told to play, so no estimate of vcsched's enters the result. The
// simulator then replays each run. docs/experiments.md describes the file and the results.
package live

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/format/settingtext"
	"github.com/vcsched/vcsched/internal/format/strictyaml"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/format/worktext"
	"github.com/vcsched/vcsched/internal/format/xlcfg"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/research/simulate"
	"github.com/vcsched/vcsched/research/trace"
)

const maxGuests, maxVCPUs = 1000, 8

// Experiment is what a file asks for.
type Experiment struct {
	// Algorithms are names, or paths of programs. Plain Xen runs beside them.
	Algorithms []string      `json:"algorithms"`
	Repeats    int           `json:"repeats"`
	Seed       int           `json:"seed"`
	Warmup     time.Duration `json:"warmup_ns"`
	Length     time.Duration `json:"length_ns"`
	// Budget is the bytes that one run may migrate, or -1.
	Budget int64   `json:"budget"`
	Guests []Guest `json:"guests"`
	// Config is the guests' xl.cfg. Simulated hosts need none.
	Config string `json:"config"`
	// Settings hold while the experiment runs.
	Settings *pb.Settings `json:"-"`
	Model    Model        `json:"model"`
}

// Guest is a VM and its demand.
type Guest struct {
	Name string `json:"name"`
	// Needs are in cores, and share the length equally. The first also holds during the warm-up.
	Needs []float64 `json:"cpu"`
	// Host is where it starts. Without one, the seed decides.
	Host string `json:"host,omitempty"`
}

// Model is what the simulator assumes of a migration, and the hosts of a cluster that is simulated too.
type Model struct {
	Bandwidth    int64   `json:"bandwidth"`
	MigrationCPU float64 `json:"migration_cpu"`
	Hosts        int     `json:"hosts"`
	HostCPU      float64 `json:"host_cpu"`
}

type (
	value = strictyaml.Value
	field = strictyaml.Field
)

// ReadFile reads an experiment. Paths in it count from its folder.
func ReadFile(path string) (*Experiment, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	e := &Experiment{
		Repeats: 3, Seed: 1, Warmup: 30 * time.Second, Length: 5 * time.Minute, Budget: simulate.Unlimited, Settings: &pb.Settings{},
		Model: Model{Bandwidth: simulate.DefaultModel().Bandwidth, Hosts: 2, HostCPU: 1},
	}
	if err := strictyaml.Decode(path, file, 4*units.MiB, func(root value) error { return e.read(root, filepath.Dir(path)) }); err != nil {
		return nil, err
	}
	return e, nil
}

func (e *Experiment) read(root value, dir string) error {
	beside := func(path string) (string, error) {
		if filepath.IsAbs(path) {
			return path, nil
		}
		return filepath.Abs(filepath.Join(dir, path))
	}
	var tracePath string
	var vms int
	into, duration := strictyaml.Into[int], strictyaml.Into[time.Duration]
	err := root.Mapping([]field{
		{Key: "algorithms", Read: func(list value) error {
			return list.OneOrList(func(item value) error {
				name, err := item.Text()
				if strings.Contains(name, "/") {
					name, err = beside(name)
				}
				e.Algorithms = append(e.Algorithms, name)
				return err
			})
		}},
		{Key: "repeats", Read: into(&e.Repeats, count(1, 1000))},
		{Key: "seed", Read: into(&e.Seed, count(0, math.MaxInt32))},
		{Key: "warmup", Read: duration(&e.Warmup, within(units.ParseDuration, 0, time.Hour))},
		{Key: "length", Read: duration(&e.Length, within(units.ParseDuration, 2*time.Second, 24*time.Hour))},
		{Key: "budget", Read: strictyaml.Into(&e.Budget, parsed(parseBudget))},
		{Key: "guests", Read: func(list value) error { return list.List(e.readGuest) }},
		{Key: "trace", Read: strictyaml.Into(&tracePath, parsed(beside))},
		{Key: "vms", Read: into(&vms, count(1, maxGuests))},
		{Key: "config", Read: strictyaml.Into(&e.Config, parsed(func(path string) (string, error) {
			path, _ = beside(path) // opening it says what is wrong
			return readConfig(path)
		}))},
		{Key: "settings", Read: e.readSettings},
		{Key: "model", Read: func(model value) error {
			return model.Mapping([]field{
				{Key: "bandwidth", Read: strictyaml.Into(&e.Model.Bandwidth, within(units.ParseRate, units.KiB, units.TiB))},
				{Key: "migration_cpu", Read: strictyaml.Into(&e.Model.MigrationCPU, within(units.ParseNumber, 0, 100))},
				{Key: "hosts", Read: into(&e.Model.Hosts, count(1, 1000))},
				{Key: "host_cpu", Read: strictyaml.Into(&e.Model.HostCPU, within(units.ParseNumber, 0.1, 1024))},
			})
		}},
	})
	switch {
	case err != nil:
		return err
	case (tracePath == "") == (e.Guests == nil):
		return errors.New("an experiment has either guests or a trace")
	case tracePath != "":
		return e.readTrace(tracePath, vms)
	case vms != 0:
		return errors.New("vms says how many of a trace's VMs to play, and there is no trace")
	}
	return nil
}

func parsed[T any](parse func(string) (T, error)) func(value) (T, error) {
	return func(v value) (result T, _ error) {
		text, err := v.Text()
		if err != nil {
			return result, err
		}
		if result, err = parse(text); err != nil {
			return result, v.Errorf("%w", err)
		}
		return result, nil
	}
}

func within[T cmp.Ordered](parse func(string) (T, error), least, most T) func(value) (T, error) {
	return parsed(func(text string) (T, error) {
		result, err := parse(text)
		if err == nil && (result < least || result > most) {
			err = fmt.Errorf("%s is not from %v to %v", text, least, most)
		}
		return result, err
	})
}

func count(least, most int) func(value) (int, error) {
	return within(func(text string) (int, error) { n, err := units.ParseCount(text); return int(n), err }, least, most)
}

func parseBudget(text string) (int64, error) {
	if settingtext.IsUnlimited(text) {
		return simulate.Unlimited, nil
	}
	size, err := units.ParseSize(text)
	return min(size, units.PiB), err
}

func readConfig(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	config, err := xlcfg.Read(path, file)
	if err != nil {
		return "", err
	} else if !strings.Contains(config.String(), "work={work}") {
		return "", fmt.Errorf(`%s must give its guest the demand, as in cmdline = "work={work}"`, path)
	}
	return config.String(), nil
}

func (e *Experiment) readSettings(settings value) error {
	var fields []field
	for _, name := range settingtext.Names() {
		fields = append(fields, field{Key: name, Read: func(v value) error {
			if slices.Contains(steered, name) {
				return v.Errorf("the experiment sets it for each run; the keys algorithms and budget say how")
			}
			_, err := parsed(func(text string) (any, error) { return nil, settingtext.Set(e.Settings, name, text) })(v)
			return err
		}})
	}
	return settings.Mapping(fields)
}

var guestName = regexp.MustCompile(`^[\w.-]{1,24}$`)

func (e *Experiment) readGuest(item value) error {
	var g Guest
	err := item.Mapping([]field{
		{Key: "name", Read: strictyaml.Into(&g.Name, value.Text), Required: true, Verbatim: true},
		{Key: "cpu", Required: true, Read: func(list value) error {
			return list.OneOrList(func(v value) error {
				need, err := within(units.ParseNumber, 0, maxVCPUs)(v)
				g.Needs = append(g.Needs, need)
				return err
			})
		}},
		{Key: "host", Read: strictyaml.Into(&g.Host, value.Text)},
	})
	switch {
	case err != nil:
		return err
	case !guestName.MatchString(g.Name):
		return item.Errorf("the name %s is not of up to 24 letters, digits, dots, dashes and underscores", strictyaml.Quote(g.Name))
	case slices.ContainsFunc(e.Guests, func(other Guest) bool { return strings.EqualFold(other.Name, g.Name) }):
		return item.Errorf("two guests are named %s", g.Name)
	case len(g.Needs) == 0 || len(g.Needs) > worktext.MaxPhases:
		return item.Errorf("cpu has from 1 to %d values", worktext.MaxPhases)
	case len(e.Guests) == maxGuests:
		return item.Errorf("more than the limit of %d guests", maxGuests)
	}
	e.Guests = append(e.Guests, g)
	return nil
}

// readTrace makes guests of some of a trace's VMs, which the seed picks. It averages their samples into as many steps as a guest takes.
func (e *Experiment) readTrace(path string, vms int) error {
	t, err := trace.Open(path, trace.Options{})
	if err != nil {
		return err
	}
	defer t.Close()
	if vms = cmp.Or(vms, len(t.VMs)); vms == 0 || vms > min(len(t.VMs), maxGuests) {
		return fmt.Errorf("%s has %s; an experiment plays from 1 to %d of them, as the key vms says", path, units.Count(len(t.VMs), "VM"), maxGuests)
	}
	picked, steps := e.random(0).Perm(len(t.VMs))[:vms], min(t.Steps, worktext.MaxPhases)
	slices.Sort(picked)
	for _, i := range picked {
		e.Guests = append(e.Guests, Guest{Name: fmt.Sprint("vm", i+1), Needs: make([]float64, steps)})
	}
	samples, cursor := make([]float64, steps), t.Cursor()
	for n := range t.Steps {
		needs, err := cursor.Next()
		if err != nil {
			return err
		}
		step := n * steps / t.Steps
		samples[step]++
		for k, i := range picked {
			if needs[i] > maxVCPUs {
				return fmt.Errorf("in %s, %s needs %.3g cores, and a guest plays at most %d", path, strictyaml.Quote(t.VMs[i].Name), needs[i], maxVCPUs)
			}
			mean := &e.Guests[k].Needs[step]
			*mean += (max(needs[i], 0) - *mean) / samples[step]
		}
	}
	return nil
}
