package faultsim

import (
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// bug is a mistake that is planted in messages or in the simulated hosts, so that the product needs no switch for it.
type bug string

const (
	noBug         bug = ""
	noTermCheck   bug = "no term check"
	noReservation bug = "no reservation"
	blindResume   bug = "a blind resume"
	blindRestore  bug = "a blind restore"
	noFlush       bug = "no flush in a move"
	blindToLinks  bug = "links are not followed"
)

// TestPlantedBugsAreCaught shows that the simulation can see the harm that each bug does.
func TestPlantedBugsAreCaught(t *testing.T) {
	const patience = 1000
	for planted, harm := range map[bug]invariant{
		noTermCheck: ordersOnce, noReservation: memoryFits, blindResume: oneCopy, blindRestore: oneCopy, blindToLinks: oneWriter, noFlush: writesKept,
	} {
		t.Run(string(planted), func(t *testing.T) {
			for seed := range uint64(patience) {
				if breach := runSeed(t, seed, planted).judge.breaches[harm]; breach != "" {
					t.Logf("seed %d breaks %q: %s", seed, harm, breach)
					return
				}
			}
			t.Errorf("%q held for %d seeds", harm, patience)
		})
	}
}

func (b bug) rewriteDirective(run *agentRun, original *pb.Directive) *pb.Directive {
	if b == noBug {
		return original
	}
	d := proto.CloneOf(original)
	if b == noTermCheck {
		// The agent takes every directive for as new as any it has seen.
		run.hostMu.Lock()
		run.newest.Term, run.newest.Revision = max(run.newest.Term, d.Term), max(run.newest.Revision, d.Revision)
		d.Term, d.Revision = run.newest.Term, run.newest.Revision
		run.hostMu.Unlock()
	}
	if b == blindRestore {
		d.Boot.Evicted = nil
	}
	for _, m := range d.Migrations {
		if b == blindResume && m.Source == run.name && m.Phase == pb.Phase_PHASE_UNKNOWN {
			m.Phase = pb.Phase_PHASE_ROLLING_BACK
		}
		if b == noReservation && m.Target == run.name {
			m.Footprint = 0
		}
	}
	return d
}

func (b bug) rewriteReport(run *controllerRun, report *pb.Report) *pb.Report {
	for _, order := range report.Progress.GetOrders() {
		if b == blindToLinks {
			order.Disks = nil
		}
	}
	if b != noReservation || report.Load == nil {
		return report
	}
	// A controller gets back, as free memory, what it has reserved for guests that have yet to arrive.
	for _, m := range run.log.State().Migrations {
		arrived := slices.ContainsFunc(report.Vms, func(vm *pb.VMReport) bool { return vm.Uuid == m.VmUuid })
		if m.Target == report.Host && !enum.PastCopying(m.Phase) && !arrived {
			report.Load.FreeMemory += m.Footprint
		}
	}
	return report
}
