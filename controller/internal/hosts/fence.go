// Package hosts follows hosts through joining, failure and maintenance.
//
// A fence is the knowledge that a host is off, from the operator or the fence command. It
// marks the host down and its VMs lost. Those that are restarted stay evicted from it until they next
// run there alone: it is taken back only once it holds no second copy, and a later one is destroyed too.
//
// A drain empties a host and notes its VMs as away; a return brings them home. A cycle gives
// each of several hosts a turn: it is drained, serviced, awaited, and its VMs are returned.
// A host on its way to standby is drained too, and then shut down by its agent. Once its BMC shows it off, it is
// down like a fenced host until it reports again, so it holds nothing up.
// All of that is in the log, so the next leader carries it on.
package hosts

import (
	"maps"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/guests"
	"github.com/vcsched/vcsched/controller/internal/jobs"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Follow registers new hosts, takes fenced ones back, and notes finished drains and goodbyes.
func Follow(e *edit.Editor) {
	p := e.Picture()
	for _, host := range p.Hosts {
		switch {
		case !host.Current:
		case host.Record == nil:
			e.Join(host)
		case host.Down():
			takeBack(e, p, host.Name)
		case host.Draining() && !host.Record.Drained && p.Empty(host):
			e.Host(host.Name).Drained = true
			e.Record("host.drained", host.Name, "no VM is left")
		}
		notePresence(e, host)
	}
}

// takeBack ends the fence or the standby of a host that reports again, once it holds no second copy of a restarted VM.
func takeBack(e *edit.Editor, p *picture.Picture, name string) {
	host := p.Host(name)
	switch {
	case slices.ContainsFunc(host.Record.Evicted, func(uuid string) bool { return mayBeSecond(p, host, uuid) }):
	case host.Standby():
		woken(e, host)
	default:
		e.Host(name).Fenced = false
		e.Record("host.return", name, "it reports again after being fenced")
	}
}

// MarkDown records that a host, as it was last seen, has been switched off.
// It returns the names of the VMs that will be restarted.
func MarkDown(e *edit.Editor, seen *picture.Host, how string) []string {
	name := seen.Name
	if e.Picture().Host(name).Power().GetStep() != awake {
		// Otherwise it could be woken as a spare host, with no thought for the copies that it may start.
		endStandby(e, name)
	}
	host := e.Host(name)
	// No report from before this revision counts as current, so no restart rests on a list that is older than the fence.
	host.Fenced, host.FencedRevision, host.Drained = true, e.State.Revision+1, false
	e.Record("host.down", name, how)
	// When the host returns it must not build or unpause a guest that by then runs elsewhere.
	maps.DeleteFunc(e.State.Orders, func(_ string, order *pb.Order) bool { return order.Host == name })
	// With those orders gone, a task's first start would never end. Its job starts whole or not at all.
	for _, record := range e.Picture().Records(func(record *pb.VMRecord) bool { return record.Host == name }) {
		if record = e.State.Vms[record.Uuid]; enum.Starting(record.Stage) && !record.Restarting {
			jobs.FailStart(e, record, name+" was fenced")
		}
	}
	return guests.WentDown(e, name, seen.Report)
}

// WorthFencing reports whether a silent host may hold a VM that could be restarted on another.
func WorthFencing(p *picture.Picture, host *picture.Host) bool {
	index := ties.New(p)
	return slices.ContainsFunc(p.Holds(host), func(uuid string) bool {
		record := p.State.Vms[uuid]
		if vm := p.VM(uuid); vm != nil && vm.Running() && vm.Host.Current {
			// Its move never reached this host, or has left it. A fence would gain it nothing.
			return false
		}
		return record.GetWish().GetRestart() && index.WhyNotElsewhere(record) == nil
	})
}
