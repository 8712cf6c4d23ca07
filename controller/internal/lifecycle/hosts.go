package lifecycle

import (
	"fmt"
	"maps"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// FollowHosts registers new hosts, takes fenced ones back, and notes finished drains.
func (e *Editor) FollowHosts() {
	for _, host := range e.Hosts {
		switch {
		case !host.Current:
		case host.Record == nil:
			e.EditHost(host.Name)
			e.Record("host.join", host.Name, fmt.Sprintf("joined with %d VMs", len(host.Report.Vms)))
		case host.Down():
			e.takeBack(host.Name)
		case host.Draining() && !host.Record.Drained && len(host.Report.Vms) == 0:
			e.EditHost(host.Name).Drained = true
			e.Record("host.drained", host.Name, "no VM is left")
		}
	}
}

// takeBack opens a fenced host that reports again, once it holds no second copy of a restarted VM.
func (e *Editor) takeBack(name string) {
	host, ordered, clean := e.Host(name), e.ordered(), true
	for _, uuid := range host.Record.Evicted {
		if host.Copy(uuid) == nil {
			continue
		}
		switch other := e.VM(uuid); {
		case other == nil && len(e.Unheard()) == 0 || other != nil && other.Host == nil:
			// This is the only copy.
		case other == nil || !other.Host.Current || ordered[uuid]:
			clean = false
		default:
			clean = false
			e.order(pb.Action_ACTION_DESTROY, name, uuid)
			e.Record("vm.duplicate", other.Name, fmt.Sprintf("destroying the copy on %s, which was fenced; it now runs on %s", name, other.HostName()))
		}
	}
	if clean {
		record := e.EditHost(name)
		record.State, record.Evicted = pb.HostState_HOST_STATE_UP, nil
		e.Record("host.return", name, "it reports again after being fenced")
	}
}

// MarkDown records that a host, as it was last seen, has been switched off.
// It returns the names of the VMs that will be restarted.
func (e *Editor) MarkDown(seen *picture.Host, how string) []string {
	name := seen.Name
	host := e.EditHost(name)
	host.State, host.FencedRevision = pb.HostState_HOST_STATE_DOWN, e.State.Revision+1
	host.IgnoreBudget, host.DrainTotal, host.Drained = false, 0, false
	e.Record("host.down", name, how)
	maps.DeleteFunc(e.State.Orders, func(_ string, order *pb.Order) bool { return order.Host == name })

	var restarts []string
	for _, record := range e.records(func(record *pb.VMRecord) bool { return record.Host == name }) {
		// A guest that its host last showed as gone was stopped on purpose, unless it was on the move.
		stopped := seen.Report.GetLoad() != nil && record.Stage == pb.Stage_STAGE_UNSPECIFIED && seen.Copy(record.Uuid) == nil && !e.migrating(record.Uuid)
		record = e.State.Vms[record.Uuid]
		switch {
		case record.Stage == pb.Stage_STAGE_STOPPING:
		case starting(record) && !record.Restarting:
			e.failStart(record, name+" was fenced")
		case record.Restart && !stopped:
			e.enter(record.Uuid, pb.Stage_STAGE_LOST).Restarting = true
			restarts = append(restarts, record.Name)
		}
	}
	return restarts
}

func (e *Editor) migrating(uuid string) bool {
	return slices.ContainsFunc(e.Active, func(m *pb.Migration) bool { return m.VmUuid == uuid })
}

// WorthFencing reports whether a silent host holds up something that a fence would free.
func WorthFencing(state *pb.State, host string) bool {
	for _, record := range state.Vms {
		if record.Restart && record.Host == host {
			return true
		}
	}
	return false
}
