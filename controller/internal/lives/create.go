package lives

import (
	"cmp"
	"context"
	"regexp"

	"github.com/google/uuid"
	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/controller/internal/wishes"
	"github.com/vcsched/vcsched/internal/format/definition"
	"github.com/vcsched/vcsched/internal/format/policyfile"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// validName keeps out what a toolstack would take for a path, an option or a domain's number.
var validName = regexp.MustCompile(`^(\d[\w.+:-]*)?[A-Za-z_][\w.+:-]*$`)

const maxName = 128

// PlanCreate plans the first start of a VM from a config. If vcsched remembers a stopped VM of that name which is not
// listed, or whose creation failed, the new one takes its place, as a guest does that is created by hand.
func PlanCreate(ctx context.Context, p *picture.Picture, request *pb.CreateVMRequest) (*Start, error) {
	name, id := definition.Claims(request.Config)
	name = cmp.Or(request.Name, name)
	s := &Start{creates: true, fresh: id == "", stored: p.State.Vms[id]}
	if namesake := stoppedNamesake(p, name); id == "" && namesake != nil {
		id, s.stored, s.fresh = namesake.Uuid, namesake, namesake.Listed && namesake.Home == ""
	}
	id = cmp.Or(id, uuid.NewString())
	guest, err := definition.For(request.Config, cmp.Or(name, "unnamed"), id)
	switch {
	case err != nil:
		return nil, refusal.Invalid("%w", err)
	case name == "":
		return nil, refusal.Invalid("the config has no name; give one with --name")
	case len(name) > maxName || !validName.MatchString(name):
		return nil, refusal.Invalid("%.60q cannot name a VM: use up to %d letters, digits and the signs . _ + : -, with a letter among them", name, maxName)
	case uuid.Validate(id) != nil || len(id) != len(uuid.Nil.String()) || id == uuid.Nil.String():
		return nil, refusal.Invalid("%.60q is not a UUID like %s", id, uuid.NewString())
	}
	s.record = cmp.Or(proto.CloneOf(s.stored), &pb.VMRecord{Uuid: id, Learnt: &pb.Learnt{}})
	s.record.Name, s.record.Owner, s.record.Footprint, s.record.Vcpus = name, guest.Toolstack, guest.Footprint, guest.VCPUs
	if err := checkFree(p, s.record); err != nil {
		return nil, err
	}
	ties.KeepConfigured(s.record, guest)
	if err := hosts.SetConfig(p, ties.New(p), s.record, guest.Text); err != nil {
		return nil, refusal.Conflict("%s cannot start: %w", name, err)
	}
	own := cmp.Or(s.record.Own, &pb.Entry{})
	if len(request.Tags) > 0 {
		tags, err := policyfile.VMKeys.Value(policyfile.VMKeys.Key(policyfile.Tags), request.Tags...)
		if err != nil {
			return nil, refusal.Invalid("tags: %w", err)
		}
		proto.Merge(own, &pb.Entry{Values: map[string]string{policyfile.Tags: tags}})
	}
	wishes.Expect(p, own, s.record)
	return s, s.place(ctx, p, request.Host)
}

// checkFree refuses a name or a UUID that another VM has, running or not.
func checkFree(p *picture.Picture, record *pb.VMRecord) error {
	for _, vm := range p.Listed() {
		switch neverRan := p.VM(vm.UUID) == nil && vm.Record.Listed && vm.Record.Home == ""; {
		case vm.UUID == record.Uuid && neverRan:
		case cmp.Or(vm.Report.GetName(), vm.Record.GetName()) == record.Name:
			return refusal.Conflict("a VM named %s exists; 'vcsched vm start' starts it, and 'vcsched vm delete' frees its name", record.Name)
		case vm.UUID == record.Uuid:
			return refusal.Conflict("the config has the UUID of %s", vm.Name)
		}
	}
	if where := p.Where(record.Uuid); where.Life == picture.Unseen {
		return refusal.Conflict("%s may still be on %s, rebooting or saved; try again in half a minute", record.Name, where.Host.Name)
	}
	return nil
}
