package api

import (
	"slices"

	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/controller/internal/ties"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// setStarting gives an edited record the request's config, and checks that vcsched can start the VM as the request asks.
func setStarting(p *picture.Picture, vm *picture.VM, record *pb.VMRecord, request *pb.UpdateVMRequest) error {
	if why := ties.WhyCannot(vm, (*pb.Capabilities).GetStart); why != nil && (request.GetRestart() || request.GetAutostart()) {
		return refusal.Conflict("%s cannot be restarted: %v", vm.Name, why)
	}
	if request.Config != nil {
		if err := hosts.SetConfig(p, ties.New(p), record, *request.Config); err != nil {
			return refusal.Invalid("%w", err)
		}
	}
	hasFile := func(host *picture.Host) bool { return ties.ConfigFile(host, record.Name, record.Uuid) != nil }
	switch {
	case record.Config != "", ties.KeepsDefinition(vm.Report.GetFacts().GetOwner()):
	case request.GetAutostart() && !slices.ContainsFunc(p.Hosts, func(host *picture.Host) bool { return host.Current && hasFile(host) }):
		return refusal.Invalid("starting %s at boot takes its config, and no host that reports starts it from one; give it with --config", vm.Name)
	case record.Wish.GetRestart() && !record.Wish.GetAutostart() && (request.Restart != nil || request.Autostart != nil):
		return refusal.Invalid("restarting %s takes its config; give it with --config", vm.Name)
	}
	return checkHandBack(p, vm, record)
}

// checkHandBack refuses an edited record that hands a VM's start at boot back to a host on which it does not run.
func checkHandBack(p *picture.Picture, vm *picture.VM, record *pb.VMRecord) error {
	hasFile := func(host *picture.Host) bool { return ties.ConfigFile(host, record.Name, record.Uuid) != nil }
	holder := slices.IndexFunc(p.Hosts, hasFile)
	if vm.Record.GetWish().GetAutostart() && !record.Wish.GetAutostart() && holder >= 0 && vm.Running() && !hasFile(vm.Host) {
		return refusal.Conflict("the file that started %s at boot is on %s, and would start a second copy; move %[1]s back there first, or delete %[3]s",
			vm.Name, p.Hosts[holder].Name, ties.ConfigFile(p.Hosts[holder], record.Name, record.Uuid).Path)
	}
	return nil
}
