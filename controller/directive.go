package controller

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/picture"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// directives returns what the committed state wants of each host that has reported.
func (l *leader) directives(p *picture.Picture) map[string]*pb.Directive {
	state, settings := p.State, p.Settings
	limits := &pb.MigrationLimits{Bandwidth: settings.GetBandwidth(), Deadline: settings.MigrationDeadline, IdleTimeout: settings.IdleTimeout}
	all := make(map[string]*pb.Directive, len(p.Hosts))
	boots := hosts.BootPlans(p)
	for _, host := range p.Hosts {
		all[host.Name] = &pb.Directive{
			Limits: limits, Boot: boots[host.Name], Shutdown: hosts.ShutdownOrder(host), Mirrors: hosts.MirrorPlan(p, host),
			Assignment: &pb.Assignment{
				Mode: settings.GetMode(), Strict: settings.GetStrict(), Sharing: settings.GetSharing(),
				Speed: host.Record.GetIntent().GetSpeed(), Smoothing: settings.Smoothing, ReservedMemory: host.Record.GetIntent().GetReservedMemory(), Vms: map[string]*pb.VMAssignment{},
			},
		}
	}
	assign := func(host string, record *pb.VMRecord) {
		if assignment := assignmentOf(p, record); all[host] != nil && assignment != nil {
			all[host].Assignment.Vms[record.Uuid] = assignment
		}
	}
	for _, record := range state.Vms {
		assign(record.Host, record)
	}
	for _, migration := range p.Active {
		for _, host := range []string{migration.Source, migration.Target} {
			if directive := all[host]; directive != nil && migration.Phase != pb.Phase_PHASE_QUEUED {
				directive.Migrations = append(directive.Migrations, migration)
				assign(host, state.Vms[migration.VmUuid])
			}
		}
	}
	for _, order := range slices.SortedFunc(maps.Values(state.Orders), func(a, b *pb.Order) int { return cmp.Compare(a.Id, b.Id) }) {
		if directive := all[order.Host]; directive != nil {
			directive.Orders = append(directive.Orders, order)
		}
	}

	var trust *pb.HostTrust
	if l.HostTrust != nil {
		trust = l.HostTrust(state.Trust)
	}
	// With the term and the last fence in the digest, every host answers each of them.
	common := digest(fmt.Appendf(nil, "%d %d ", l.term, picture.LastFence(state)), trust)
	for name, directive := range all {
		directive.Digest = digest(fmt.Append(nil, common), directive)
		directive.Trust, directive.ClusterId, directive.Host = trust, state.ClusterId, name
		directive.Term, directive.Revision, directive.CommittedAt = l.term, state.Revision, state.CommittedAt
	}
	return all
}

// assignmentOf returns nil for a VM that has the defaults.
func assignmentOf(p *picture.Picture, record *pb.VMRecord) *pb.VMAssignment {
	if record == nil {
		return nil
	}
	var jobYield float64
	if job := p.State.Jobs[record.Job]; job.GetTasks() > 1 && job.Yield < 1 {
		jobYield = job.Yield
	}
	class, kept := picture.ClassOf(record), record.OperatorValues
	if kept.GetHost() == record.Host {
		kept = nil // they came from that host, which knows of any later change
	}
	var definition *uint64
	if hosts.WantsDefinition(p, record) {
		definition = new(record.DefinitionDigest)
	}
	if !record.Wish.GetIgnored() && definition == nil && kept == nil && class == pb.Class_CLASS_AUTO && max(jobYield, record.Wish.GetStatedNeed(), record.Wish.GetPriority(), record.Wish.GetGuarantee()) == 0 &&
		record.Wish.GetMemoryMin() == 0 && record.MemorySize == 0 && len(record.Wish.GetLifted()) == 0 {
		return nil
	}
	return &pb.VMAssignment{
		StatedNeed: record.Wish.GetStatedNeed(), Priority: record.Wish.GetPriority(), Guarantee: record.Wish.GetGuarantee(), JobYield: jobYield,
		Ignored: record.Wish.GetIgnored(), OperatorValues: kept, Class: class,
		MemoryMin: record.Wish.GetMemoryMin(), MemorySize: record.MemorySize, Lifted: record.Wish.GetLifted(), Definition: definition,
	}
}

func digest(salt []byte, message proto.Message) uint64 {
	// All of it has been through the log, so it encodes.
	encoded, _ := proto.MarshalOptions{Deterministic: true}.MarshalAppend(salt, message)
	sum := fnv.New64a()
	sum.Write(encoded)
	return sum.Sum64()
}
