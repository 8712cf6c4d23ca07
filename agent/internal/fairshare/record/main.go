// Command record runs the fast loop alone in a lab's dom0, for make bench-xen.
// It prints a line when it starts, and at the end a trial.Trial with no true needs, in JSON.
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
	"time"

	"github.com/vcsched/vcsched/agent/internal/fairshare"
	"github.com/vcsched/vcsched/agent/internal/inventory"
	"github.com/vcsched/vcsched/internal/trouble"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/test/trial"
	"github.com/vcsched/vcsched/xenctl"
)

func main() {
	length := flag.Duration("for", time.Minute, "how long to record")
	protective := flag.Bool("protective", false, "share as a new cluster does, and not as among batch guests")
	observe := flag.Bool("observe", false, "leave Xen to itself")
	flag.Parse()
	assignment := &pb.Assignment{Mode: pb.Mode_MODE_CAPS, Sharing: pb.Sharing_SHARING_EQUAL}
	if *protective {
		assignment.Sharing = pb.Sharing_SHARING_PROTECTIVE
	}
	if *observe {
		assignment.Mode = pb.Mode_MODE_OBSERVE
	}
	if err := run(assignment, *length); err != nil {
		log.Fatal(err)
	}
}

func run(assignment *pb.Assignment, length time.Duration) error {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	hv, err := xenctl.Open(ctx, xenctl.Options{Backend: xenctl.BackendPrivcmd})
	if err != nil {
		return err
	}
	host, err := inventory.New(inventory.Config{Hypervisor: hv, Problems: trouble.Logged(slog.Default()), Dom0: true})
	if err != nil {
		return err
	}
	go host.Run(ctx)
	loop := fairshare.New(fairshare.Config{CPU: hv, Inventory: host, Logger: slog.Default()})
	loop.Assign(assignment, time.Time{})
	stopped := make(chan error)
	go func() { stopped <- loop.Run(ctx) }()
	recording, err := record(ctx, host, loop, length)
	stop()
	if err := errors.Join(err, <-stopped); err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(recording)
}

func record(ctx context.Context, host *inventory.Inventory, loop *fairshare.Loop, length time.Duration) (trial.Trial, error) {
	var recording trial.Trial
	fmt.Println("started")
	for began := time.Now(); time.Since(began) < length; time.Sleep(100 * time.Millisecond) {
		listed, err := host.List(ctx)
		if err != nil {
			return nil, err
		}
		moment, report := trial.Moment{At: time.Since(began)}, new(pb.Report)
		guests := host.Fill(report, listed)
		if err := loop.Fill(ctx, report, guests); err != nil {
			return nil, err
		}
		if len(recording) > 0 && len(guests) != len(recording[0].Guests) {
			return nil, errors.New("a guest came or went")
		}
		for i, vm := range report.Vms {
			moment.Guests = append(moment.Guests, trial.Reading{Estimate: vm.LatestNeed, Allocation: vm.Allocation, Work: guests[i].CPUTime})
		}
		recording = append(recording, moment)
	}
	return recording, nil
}
