package hosts

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/guests"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/controller/internal/wishes"
	"github.com/vcsched/vcsched/internal/format/definition"
	"github.com/vcsched/vcsched/internal/format/textfile"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// maxWatchedFiles bounds the kernels and the like that every host looks for. Others are checked only when a guest arrives.
const maxWatchedFiles = 1024

// FollowBoots keeps what each host starts by itself in the log, where it outlasts the host. It takes the
// configs of the VMs that vcsched takes over from their hosts, and has those started when their home has booted.
// A host that has booted has ended its guests, even if it was back too soon to be fenced.
func FollowBoots(e *edit.Editor) {
	p := e.Picture()
	for _, host := range p.Hosts {
		boot := host.Report.GetBoot()
		if boot == nil || !host.Current || host.Record == nil || host.Down() {
			continue
		}
		if slices.ContainsFunc(boot.Autostarts, func(file *pb.Autostart) bool { return file.Config != "" }) {
			takeConfigs(e, p, boot)
			boot = ties.WithoutConfigs(boot)
		}
		boot = ties.WithReturning(p, host, boot)
		before := host.Record.Boot
		if before != nil && before.Id != boot.Id {
			last := p.BeforeBoot(host)
			if last.GetProgress().GetRevision() < host.Record.FencedRevision {
				// A fence has dealt with those guests, and an operator may have done so since.
				last = nil
			}
			guests.WentDown(e, host.Name, last)
			startAtBoot(e, e.Picture(), host)
		}
		if !proto.Equal(before, boot) {
			e.Host(host.Name).Boot = boot
		}
	}
}

func takeConfigs(e *edit.Editor, p *picture.Picture, boot *pb.Boot) {
	for _, record := range p.Records(func(record *pb.VMRecord) bool { return record.Wish.GetAutostart() && record.Config == "" }) {
		i := slices.IndexFunc(boot.Autostarts, func(file *pb.Autostart) bool { return file.Config != "" && ties.Starts(file, record.Name, record.Uuid) })
		if i < 0 {
			continue
		}
		file, record := boot.Autostarts[i], e.VM(record.Uuid)
		if err := SetConfig(p, ties.New(p), record, file.Config); err != nil {
			was := proto.CloneOf(record.Wish)
			record.Wish.Autostart, record.Wish.Restart = false, false
			wishes.CommandVM(e, record, was)
			why := err.Error()
			if inText, is := errors.AsType[*textfile.Error](err); is { // it quotes the file, and viewers read events
				why = fmt.Sprintf("line %d cannot be read; giving the file with --config shows why", inText.Line)
			}
			e.Record("vm.autostart_failed", record.Name, fmt.Sprintf("its host goes on starting it, since %s is refused: %s", file.Path, why))
		} else {
			e.Record("vm.autostart", record.Name, "vcsched starts it at boot, with a copy of "+file.Path)
		}
	}
}

// SetConfig gives a record that is being edited the definition that starts it, unless that is another guest's.
func SetConfig(p *picture.Picture, index *ties.Index, record *pb.VMRecord, text string) error {
	guest, err := definition.For(text, record.Name, record.Uuid)
	if err != nil {
		return err
	}
	name, uuid := definition.Claims(text)
	other := p.VM(uuid)
	if name != "" && name != record.Name {
		if i := slices.IndexFunc(p.VMs(), func(vm *picture.VM) bool {
			return name == cmp.Or(vm.Report.GetName(), vm.Name) && vm.UUID != record.Uuid
		}); i >= 0 {
			other = p.VMs()[i]
		}
	}
	if other != nil && other.UUID != record.Uuid {
		return fmt.Errorf("the config is that of %s, not of %s", other.Name, record.Name)
	}
	if vm := p.VM(record.Uuid); vm != nil && vm.Report.GetFacts().GetCan().GetStart() && vm.Report.Facts.Owner != guest.Toolstack {
		return errors.New(reason.OtherFormat.With(cmp.Or(vm.Report.Facts.Owner, "xl"), cmp.Or(guest.Toolstack, "xl")).String())
	}
	if record.Stage == pb.Stage_STAGE_LOST || record.Listed && record.Host == "" {
		ties.KeepConfigured(record, guest)
	}
	if why := index.WhyDiskTaken(record, guest); why != nil {
		return errors.New(why.String())
	}
	record.Config, record.BootFiles = guest.Text, guest.Facts().BootFiles
	return nil
}

// startAtBoot only has the VMs wait for a restart. Like any restart, their start then waits until it is sure that they run nowhere.
func startAtBoot(e *edit.Editor, p *picture.Picture, host *picture.Host) {
	for _, record := range p.Records(func(record *pb.VMRecord) bool {
		return startsAtBoot(record, host) && record.Config != "" && !record.Halted && record.Errand == pb.Errand_ERRAND_UNSPECIFIED
	}) {
		if life := p.Where(record.Uuid).Life; cmp.Or(record.Host, record.Home) != host.Name || life != picture.Stopped && life != picture.Lost {
			continue
		}
		record = e.AwaitRestart(record.Uuid)
		record.Host, record.Home = host.Name, host.Name
		e.Record("vm.boot", record.Name, host.Name+" has booted, so it is started if it runs nowhere")
	}
}

// BootPlans returns what the cluster wants of each host's boot files.
func BootPlans(p *picture.Picture) map[string]*pb.BootPlan {
	plans, watched := make(map[string]*pb.BootPlan, len(p.Hosts)), map[string]bool{}
	watch := func(files []string) {
		for _, file := range files {
			watched[file] = true
		}
	}
	shares := map[string]bool{}
	want := func(disks []*pb.Disk) {
		for _, disk := range disks {
			shares[disk.Share] = true
		}
	}
	for _, host := range p.Hosts {
		plans[host.Name] = &pb.BootPlan{Fenced: host.Down()}
		for _, vm := range host.Report.GetVms() {
			watch(vm.Facts.GetBootFiles())
			want(vm.Facts.GetDisks())
		}
	}
	takenOver := map[string]*pb.VMRecord{}
	for _, record := range p.State.Vms {
		watch(record.BootFiles)
		want(record.Disks)
		if record.Wish.GetAutostart() {
			takenOver[record.Name], takenOver[record.Uuid] = record, record
		}
		plan := plans[record.Host]
		if plan != nil && record.Wish.GetAutostart() {
			plan.Autostart = append(plan.Autostart, record.Name)
		}
		if plan != nil && takenFromLibvirt(record) {
			plan.TakenOver = append(plan.TakenOver, record.Name)
		}
		if plan == nil || !ties.BootOf(p.Host(record.Host)).GetSavesGuests() && !ties.KeepsDefinition(record.Owner) {
			continue
		}
		if record.Wish.GetRestart() || record.Listed {
			plan.Restartable = append(plan.Restartable, record.Name, record.Uuid)
		}
		if p.MadeForJob(record) && record.Stage != pb.Stage_STAGE_STOPPING {
			plan.Tasks = append(plan.Tasks, record.Uuid)
		}
	}
	for _, m := range p.Active {
		// Its link arrives aside, and must stay so.
		if plan := plans[m.Target]; plan != nil && takenFromLibvirt(p.State.Vms[m.VmUuid]) {
			plan.TakenOver = append(plan.TakenOver, m.VmName)
		}
	}
	files, mountPoints := slices.Sorted(maps.Keys(watched)), mountPointsOf(shares)
	for _, host := range p.Hosts {
		plan := plans[host.Name]
		plan.Files = files[:min(len(files), maxWatchedFiles)]
		plan.MountPoints = mountPoints
		slices.Sort(plan.Restartable)
		slices.Sort(plan.Tasks)
		slices.Sort(plan.Autostart)
		plan.Restore, plan.Discard = judgeImages(p, host)
		plan.Undefine = staleDefinitions(p, host)
		for _, uuid := range host.Record.GetEvicted() {
			switch record := p.State.Vms[uuid]; {
			case record != nil && record.Host != host.Name:
				plan.Evicted = append(plan.Evicted, record.Name, uuid)
			case record == nil || p.MadeForJob(record):
				plan.Evicted = append(plan.Evicted, uuid)
			}
		}
		for _, file := range ties.BootOf(host).GetAutostarts() {
			switch record := cmp.Or(takenOver[file.Uuid], takenOver[file.Name]); {
			case record == nil || file.Saved:
			case record.Config == "":
				plan.Wanted = append(plan.Wanted, file.Name)
			default:
				plan.TakenOver = append(plan.TakenOver, file.Name)
			}
		}
		slices.Sort(plan.TakenOver)
		plan.TakenOver = slices.Compact(plan.TakenOver)
	}
	return plans
}

func mountPointsOf(shares map[string]bool) (points []string) {
	for share := range shares {
		if point := xenctl.MountPointOf(share); point != "" {
			points = append(points, point)
		}
	}
	slices.Sort(points)
	return points[:min(len(points), maxWatchedFiles)]
}
