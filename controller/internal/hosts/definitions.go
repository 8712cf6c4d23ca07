package hosts

import (
	"errors"
	"fmt"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/internal/format/definition"
	"github.com/vcsched/vcsched/internal/format/textfile"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// This file follows the definitions that libvirt keeps: the cluster has a current copy of each that it may need, and only one host has it.

// WantsDefinition reports whether the cluster keeps a copy of what a VM's toolstack would boot it from. A task's is its job's.
func WantsDefinition(p *picture.Picture, record *pb.VMRecord) bool {
	wish := record.GetWish()
	return ties.KeepsDefinition(record.GetOwner()) && !p.MadeForJob(record) &&
		(record.Config != "" || record.Listed || wish.GetRestart() || wish.GetAutostart() || wish.GetMaintenance() == pb.Maintenance_MAINTENANCE_STOP)
}

// FollowDefinitions takes each definition that has changed on its guest's host. So a config that an operator gives stands until then.
func FollowDefinitions(e *edit.Editor) {
	p := e.Picture()
	for _, host := range p.Hosts {
		for _, told := range host.Report.GetDefinitions() {
			record, vm := e.State.Vms[told.Uuid], host.Copy(told.Uuid)
			settled := record.GetStage() == pb.Stage_STAGE_UNSPECIFIED || record.Stage == pb.Stage_STAGE_STOPPING
			// A transient guest has no definition but its live one, in which it would stay as small as it is now.
			passing := vm.GetBalloon().GetShrunk() != "" && record.GetConfig() != ""
			if !host.Current || host.Down() || !WantsDefinition(p, record) || record.Host != host.Name || !settled || passing || record.DefinitionDigest == told.Digest {
				continue
			}
			record = e.VM(told.Uuid)
			record.DefinitionDigest = told.Digest
			guest, err := definition.For(told.Text, record.Name, record.Uuid)
			if inText, is := errors.AsType[*textfile.Error](err); is { // it may quote the text, and viewers read events
				e.Record("vm.definition_refused", record.Name, fmt.Sprintf("line %d of its definition on %s cannot be read; giving that with --config shows why", inText.Line, host.Name))
			} else if err == nil && guest.Text != record.Config {
				record.Config, record.BootFiles = guest.Text, guest.Facts().BootFiles
				e.Record("vm.definition", record.Name, "the cluster has a new copy of its definition, from "+host.Name)
			}
		}
	}
}

// startsAtBoot reports whether vcsched starts a VM in the place of its host. For a guest of libvirt's, --restart is enough
// to take that over, since a host that had failed would otherwise start a second copy.
func startsAtBoot(record *pb.VMRecord, host *picture.Host) bool {
	return record.Wish.GetAutostart() || takenFromLibvirt(record) && ties.ConfigFile(host, record.Name, record.Uuid) != nil
}

func takenFromLibvirt(record *pb.VMRecord) bool {
	return ties.KeepsDefinition(record.GetOwner()) && record.Config != "" && (record.Wish.GetRestart() || record.Wish.GetAutostart())
}

// staleDefinitions lists the guests that a host's libvirt is to forget. Only those that vcsched
// has moved or may start are among them, since people define a guest on several hosts on purpose.
func staleDefinitions(p *picture.Picture, host *picture.Host) (stale []string) {
	for _, uuid := range host.Report.GetBoot().GetDefined() {
		record := p.State.Vms[uuid]
		if record == nil || record.Host == host.Name || p.Migrating(uuid) {
			continue
		}
		vm := p.VM(uuid)
		livesElsewhere := vm != nil && vm.Running() && vm.Twin == nil && vm.Host != host && vm.Host.Current && slices.Contains(vm.Host.Report.GetBoot().GetDefined(), uuid)
		evicted := slices.Contains(host.Record.GetEvicted(), uuid)
		if moved := record.Learnt.GetCooldownUntil() != nil; evicted && record.Config != "" || livesElsewhere && (moved || evicted || record.Config != "") {
			stale = append(stale, uuid)
		}
	}
	return stale
}
