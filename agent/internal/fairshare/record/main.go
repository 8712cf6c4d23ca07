// Command record runs one trial in a lab's dom0, on that host's clock. It reads a trial.Mix in JSON from the file
// that it is given, starts the workloads of the host's guests afresh, and prints a trial.Trial in JSON.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"log/slog"
	"os"
	"os/exec"
	"time"

	"github.com/vcsched/vcsched/agent/internal/fairshare"
	"github.com/vcsched/vcsched/agent/internal/inventory"
	"github.com/vcsched/vcsched/internal/format/worktext"
	"github.com/vcsched/vcsched/internal/trouble"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/test/trial"
	"github.com/vcsched/vcsched/xenctl"
)

// assignments has the ways of running a host that take the fast loop. The others are plain Xen and the two oracles.
var assignments = map[string]*pb.Assignment{
	"observe": {Mode: pb.Mode_MODE_OBSERVE, Sharing: pb.Sharing_SHARING_PROTECTIVE},
	"caps":    {Mode: pb.Mode_MODE_CAPS, Sharing: pb.Sharing_SHARING_PROTECTIVE},
	"service": {Mode: pb.Mode_MODE_CAPS, Sharing: pb.Sharing_SHARING_PROTECTIVE},
	"equal":   {Mode: pb.Mode_MODE_CAPS, Sharing: pb.Sharing_SHARING_EQUAL},
}

func main() {
	length := flag.Duration("for", time.Minute, "how long to record")
	way := flag.String("way", "caps", "plain, oracle, following, observe, caps, equal, or service, which is caps with the first guest as a service")
	flag.Parse()
	if err := run(context.Background(), flag.Arg(0), *way, *length); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, file, way string, length time.Duration) error {
	var r trial.Recorder
	text, err := os.ReadFile(file)
	if err == nil {
		err = json.Unmarshal(text, &r.Mix)
	}
	if err != nil {
		return err
	}
	hv, err := xenctl.Open(ctx, xenctl.Options{Backend: xenctl.BackendPrivcmd})
	if err != nil {
		return err
	}
	domains, err := hv.Domains(ctx)
	if err != nil || len(domains) != 1+len(r.Guests) {
		return errors.Join(err, errors.New("the host's guests are not those of the mix"))
	}
	assignments["service"].Vms = map[string]*pb.VMAssignment{domains[1].UUID: {Class: pb.Class_CLASS_SERVICE}}
	if err := startWork(ctx, domains[1:], r.Mix); err != nil {
		return err
	}
	r.Xen, r.Began = hv, time.Now()
	var recording trial.Trial
	switch {
	case way == "plain":
		recording, err = r.Record(ctx, length)
	case way == "oracle":
		recording, err = r.Oracle(ctx)
	case way == "following":
		recording, err = r.FollowingOracle(ctx, length)
	case assignments[way] != nil:
		recording, err = underLoop(ctx, hv, r, assignments[way], length)
	default:
		err = fmt.Errorf("unknown way %q", way)
	}
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(recording)
}

func startWork(ctx context.Context, domains []xenctl.Domain, mix trial.Mix) error {
	var writes []string
	for i, g := range mix.Guests {
		writes = append(writes, fmt.Sprintf("/local/domain/%d/data/work", domains[i].ID), worktext.Format(100*time.Millisecond, g.Backlog, g.Phases))
	}
	return exec.CommandContext(ctx, "xenstore-write", writes...).Run()
}

func underLoop(ctx context.Context, hv xenctl.Hypervisor, r trial.Recorder, assignment *pb.Assignment, length time.Duration) (trial.Trial, error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	host, err := inventory.New(inventory.Config{Hypervisor: hv, Problems: trouble.Logged(slog.Default()), Dom0: true})
	if err != nil {
		return nil, err
	}
	go host.Run(ctx)
	loop := fairshare.New(fairshare.Config{CPU: hv, Inventory: host, Logger: slog.Default()})
	loop.Assign(assignment, time.Time{})
	stopped := make(chan error)
	go func() { stopped <- loop.Run(ctx) }()
	r.Annotate = func(moment *trial.Moment) error {
		report := new(pb.Report)
		err := loop.Fill(ctx, report, host.Fill(report, host.Last()))
		for i, vm := range report.Vms {
			moment.Guests[i].Estimate, moment.Guests[i].Allocation = vm.LatestNeed, vm.Allocation
		}
		return err
	}
	recording, err := r.Record(ctx, length)
	stop()
	return recording, errors.Join(err, <-stopped)
}
