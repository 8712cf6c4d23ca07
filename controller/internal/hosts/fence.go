// Package hosts follows hosts through joining, failure and maintenance.
//
// A fence is the knowledge that a host is off, from the operator or the fence command. It
// marks the host down and its restartable VMs lost. They stay evicted from it until they next
// run there alone: it is taken back only once it holds no second copy, and a later one is destroyed too.
//
// A drain empties a host and notes its VMs as away; a return brings them home. A cycle gives
// each of several hosts a turn: it is drained, serviced, awaited, and its VMs are returned.
// A host on its way to standby is drained too, and then shut down by its agent. Once its BMC shows it off, it is
// down like a fenced host until it reports again, so it holds nothing up.
// All of that is in the log, so the next leader carries it on.
package hosts

import (
	"cmp"
	"maps"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/jobs"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/internal/format/definition"
	"github.com/vcsched/vcsched/internal/format/units"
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
			e.Host(host.Name)
			e.Record("host.join", host.Name, "joined with "+units.Count(len(host.Report.Vms), "VM"))
		case host.Down():
			takeBack(e, p, host.Name)
		case host.Draining() && !host.Record.Drained && len(host.Report.Vms) == 0:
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
	p := e.Picture()
	name := seen.Name
	if p.Host(name).Power().GetStep() != awake {
		endStandby(e, name)
	}
	host := e.Host(name)
	host.Fenced, host.FencedRevision, host.Drained = true, e.State.Revision+1, false
	e.Record("host.down", name, how)
	maps.DeleteFunc(e.State.Orders, func(_ string, order *pb.Order) bool { return order.Host == name })

	evict := func(uuid string) {
		if !slices.Contains(host.Evicted, uuid) {
			host.Evicted = append(host.Evicted, uuid)
		}
	}
	var restarts []string
	for _, record := range p.Records(func(record *pb.VMRecord) bool { return record.Host == name }) {
		// A guest that its host last showed as gone was stopped on purpose, unless it was on the move.
		stopped := seen.Report.GetLoad() != nil && record.Stage == pb.Stage_STAGE_UNSPECIFIED && seen.Copy(record.Uuid) == nil &&
			!p.Migrating(record.Uuid) && !ties.MayComeBack(seen, record)
		record = e.State.Vms[record.Uuid]
		switch {
		case record.Stage == pb.Stage_STAGE_STOPPING:
		case enum.Starting(record.Stage) && !record.Restarting:
			jobs.FailStart(e, record, name+" was fenced")
		case record.Wish.GetRestart() && !stopped && ties.WhyNotOurs(record, definition.Of(record)) == nil:
			e.Lose(record.Uuid)
			restarts = append(restarts, record.Name)
			evict(record.Uuid)
		}
		if p.MadeForJob(record) {
			evict(record.Uuid) // its disks may be given to another, so its image must not be restored
		}
	}
	// A guest that was arriving may have been saved there, and yet be resumed at its source.
	for _, m := range p.Active {
		if m.Target == name && enum.PastPreparing(m.Phase) {
			record := e.VM(m.VmUuid)
			record.Name = cmp.Or(record.Name, m.VmName)
			evict(m.VmUuid)
		}
	}
	return restarts
}

// WorthFencing reports whether a silent host holds a VM that could be restarted on another.
func WorthFencing(p *picture.Picture, host string) bool {
	index := ties.New(p)
	for _, record := range p.State.Vms {
		if record.Wish.GetRestart() && record.Host == host && index.WhyNotElsewhere(record) == nil {
			return true
		}
	}
	return false
}
