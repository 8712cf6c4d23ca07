package consensus

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/vcsched/vcsched/internal/format/policyfile"
	"github.com/vcsched/vcsched/internal/format/settingtext"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// describeRestore says what a restore of a backup makes of a state.
func describeRestore(before, after, backup *pb.State) *pb.RestoreResponse {
	d := description{&pb.RestoreResponse{}}
	for _, name := range settingtext.Names() {
		field := (*pb.Settings)(nil).ProtoReflect().Descriptor().Fields().ByName(protoreflect.Name(name))
		text := func(settings *pb.Settings) string {
			if !settings.ProtoReflect().Has(field) {
				return "its default"
			}
			return cmp.Or(settingtext.Get(settings, name), "nothing")
		}
		if was, is := text(before.Settings), text(after.Settings); was != is {
			d.add("setting %s goes from %s to %s", name, was, is)
		}
	}
	if is := after.Pause.GetPaused(); is && !before.Pause.GetPaused() {
		d.add("migrations are paused")
	} else if !is && before.Pause.GetPaused() {
		d.add("migrations are no longer paused")
	}
	if was, is := policyfile.YAML(before.Policy), policyfile.YAML(after.Policy); was != is {
		d.add("the policy file goes back to that of the backup")
	}
	describeTable(d, "rule", before.Rules, after.Rules)
	describeTable(d, "template", before.Templates, after.Templates)
	describeTable(d, "the quota of", before.Quotas, after.Quotas)
	for _, name := range slices.Sorted(maps.Keys(backup.Jobs)) {
		switch old, is := backup.Jobs[name], after.Jobs[name]; {
		case is != before.Jobs[name]:
			d.add("job %s comes back, with %s", name, units.Count(is.Tasks, "running task"))
		case !enum.JobEnded(old.State) && (is.GetId() != old.Id || enum.JobEnded(is.GetState())):
			d.add("job %s has ended since the backup, and does not come back", name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(after.Hosts)) {
		d.addFields("host "+name, before.Hosts[name], after.Hosts[name])
	}
	for _, uuid := range keysOfBoth(before.Vms, after.Vms) {
		was, is := before.Vms[uuid], after.Vms[uuid]
		if is == nil {
			d.add("VM %s goes back to the default options", cmp.Or(was.Name, uuid))
		} else {
			d.addFields("VM "+cmp.Or(is.Name, uuid), was, is)
		}
	}
	return d.RestoreResponse
}

type description struct{ *pb.RestoreResponse }

func (d description) add(format string, args ...any) {
	d.Changes = append(d.Changes, fmt.Sprintf(format, args...))
}

// addFields names the fields that differ. It gives no values, since a config may hold a secret.
func (d description) addFields(what string, before, after proto.Message) {
	names := differingFields(before.ProtoReflect(), after.ProtoReflect())
	if !before.ProtoReflect().IsValid() {
		d.add("the record of %s comes back", what)
	} else if len(names) > 0 {
		d.add("%s gets back its %s", what, strings.Join(names, ", "))
	}
}

func differingFields(before, after protoreflect.Message) (names []string) {
	fields := after.Descriptor().Fields()
	for i := range fields.Len() {
		switch field := fields.Get(i); {
		case field.Name() == "own" || field.Name() == "matched":
			// These only say where the values come from.
		case field.Name() == "wish" || field.Name() == "intent" || field.Name() == "learnt":
			names = append(names, differingFields(before.Get(field).Message(), after.Get(field).Message())...)
		case !before.Get(field).Equal(after.Get(field)):
			names = append(names, string(field.Name()))
		}
	}
	return names
}

func describeTable[M proto.Message](d description, kind string, before, after map[string]M) {
	for _, name := range keysOfBoth(before, after) {
		was, existed := before[name]
		is, exists := after[name]
		switch {
		case !exists:
			d.add("%s %s ends", kind, name)
			d.Losses = append(d.Losses, kind+" "+name)
		case !existed:
			d.add("%s %s comes back", kind, name)
		default:
			d.addFields(kind+" "+name, was, is)
		}
	}
}

func keysOfBoth[M any](a, b map[string]M) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b)))))
}
