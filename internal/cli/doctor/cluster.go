package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"

	"github.com/vcsched/vcsched/internal/decide/compat"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

const (
	// clockTolerance allows for a report's time on the way.
	clockTolerance = 5 * time.Second
	parallelDials  = 32
	maxPairs       = 20
)

// NoCluster notes why the cluster could not be checked.
func (f *Findings) NoCluster(status Status, err error) {
	answer, _ := errors.AsType[*connect.Error](err)
	switch answered := connect.IsWireError(err); {
	case answered && answer.Code() == connect.CodeUnavailable:
		f.add(status, "cluster", answer.Message(), "start the missing controllers; if they are lost for good, see 'vcsched cluster recover --help'")
	case answered && answer.Code() == connect.CodeFailedPrecondition:
		f.add(status, "cluster", answer.Message(), "join the other controllers, or lower their number with 'vcsched cluster expect'")
	default:
		f.add(status, "cluster", err.Error(), "run this where 'vcsched status' works: on a controller, or with --addr and --credentials")
	}
}

// CheckCluster checks what the leader knows, and the way from this machine to each agent.
func (f *Findings) CheckCluster(ctx context.Context, cluster vcschedv1connect.ClusterServiceClient) {
	overview, err := cluster.GetOverview(ctx, &pb.GetOverviewRequest{})
	if err != nil {
		f.NoCluster(Fail, err)
		return
	}
	hosts, hostsErr := cluster.ListHosts(ctx, &pb.ListHostsRequest{})
	vms, vmsErr := cluster.ListVMs(ctx, &pb.ListVMsRequest{})
	if err := cmp.Or(hostsErr, vmsErr); err != nil {
		f.NoCluster(Fail, err)
		return
	}
	f.checkControllers(overview.Overview.Controllers)
	f.checkSharing(overview.Overview.Settings)
	heard := f.checkAgents(hosts.Hosts)
	f.checkPorts(ctx, heard)
	f.checkClocks(heard)
	f.checkMigration(heard)
	f.checkVMs(vms.Vms)
	f.checkHosts(heard)
	f.checkAutostarts(hosts.Hosts, vms.Vms)
	f.checkLibvirt(heard, vms.Vms)
	f.checkMirrors(heard)
	f.checkOwners(vms.Vms)
	f.checkClashes(overview.Overview.Clashes)
}

func (f *Findings) checkSharing(settings *pb.Settings) {
	if settings.GetSharing() == pb.Sharing_SHARING_PROTECTIVE {
		f.ok("sharing", "guests that plain Xen would satisfy are left whole")
		return
	}
	f.add(Warn, "sharing", "with sharing=equal a busy host caps even its light guests, so a server can answer many times more slowly than under plain Xen, or never catch up",
		"run 'vcsched set sharing=protective', unless every guest is a batch job")
}

func (f *Findings) checkControllers(controllers []*pb.Controller) {
	var lost []string
	for _, controller := range controllers {
		if !controller.Reachable {
			lost = append(lost, controller.Name)
		}
	}
	switch {
	case len(lost) > 0:
		f.add(Warn, "controllers", "the leader cannot reach "+some(lost), "start them, or replace them; see 'vcsched cluster --help'")
	case len(controllers) < 3:
		f.add(Warn, "controllers", fmt.Sprintf("with only %d, one failure stops migrations", len(controllers)), "run three; see 'vcsched cluster --help'")
	default:
		f.ok("controllers", "all %d answer", len(controllers))
	}
}

// checkAgents returns the hosts that report.
func (f *Findings) checkAgents(hosts []*pb.Host) (heard []*pb.Host) {
	var silent []string
	versions := map[string]bool{}
	for _, host := range hosts {
		if !host.Stale {
			heard, versions[host.Version] = append(heard, host), true
		} else if host.State != pb.HostState_HOST_STATE_DOWN && host.State != pb.HostState_HOST_STATE_STANDBY {
			silent = append(silent, host.Name)
		}
		for _, problem := range host.Problems {
			f.add(Warn, "agents", host.Name+": "+problem, "run 'vcsched doctor' on that host, and read its agent's journal")
		}
	}
	if len(silent) > 0 {
		f.add(Fail, "agents", "no report from "+some(silent), "start the agent there, and open the controllers' gossip ports, for TCP and UDP")
	} else if len(heard) == 0 {
		f.add(Warn, "agents", "none reports", "run 'vcsched join' on each Xen host, and start its agent")
	} else {
		f.ok("agents", "%d report", len(heard))
	}
	if len(versions) > 1 {
		f.add(Warn, "agents", "they run different releases: "+some(slices.Sorted(maps.Keys(versions))), "finish the upgrade, one host at a time")
	}
	return heard
}

func (f *Findings) checkPorts(ctx context.Context, hosts []*pb.Host) {
	errs := make([]error, len(hosts))
	var dials errgroup.Group
	dials.SetLimit(parallelDials)
	for i, host := range hosts {
		dials.Go(func() error {
			errs[i] = dial(ctx, host.Address)
			if errs[i] == nil && host.MigrationAddress != "" && host.MigrationAddress != host.Address {
				errs[i] = dial(ctx, host.MigrationAddress)
			}
			return errs[i]
		})
	}
	first := dials.Wait()
	if first == nil {
		f.ok("ports", "every agent takes connections from this machine")
		return
	}
	var closed []string
	for i, err := range errs {
		if err != nil {
			closed = append(closed, hosts[i].Name)
		}
	}
	f.add(Warn, "ports", fmt.Sprintf("this machine cannot reach %s: %v", some(closed), first), "open the agents' ports to the controllers and to each other")
}

func (f *Findings) checkClocks(hosts []*pb.Host) {
	var wrong []string
	for _, host := range hosts {
		if offset := host.ClockOffset.AsDuration(); offset.Abs() > clockTolerance {
			wrong = append(wrong, fmt.Sprintf("%s by %v", host.Name, units.FormatDuration(offset.Round(time.Second))))
		}
	}
	if len(wrong) > 0 {
		f.add(Warn, "clocks", "these are ahead of the leader's, or behind it: "+some(wrong), "run NTP on every host; logs and certificates depend on it")
	} else {
		f.ok("clocks", "all are within %v of the leader's", clockTolerance)
	}
}

// checkMigration takes hosts by kind, so that a large cluster gives a short answer.
func (f *Findings) checkMigration(hosts []*pb.Host) {
	type kind struct {
		facts *pb.HostFacts
		names []string
	}
	var kinds []*kind
	known := map[string]*kind{}
	for _, host := range hosts {
		signature := compat.Kind(host.Facts)
		if known[signature] == nil {
			known[signature] = &kind{facts: host.Facts}
			kinds = append(kinds, known[signature])
		}
		known[signature].names = append(known[signature].names, host.Name)
	}
	before := len(*f)
	for _, from := range kinds {
		// A guest that uses all that its host has.
		greedy := &pb.VMFacts{Bridges: from.facts.GetBridges(), Backends: from.facts.GetDriverDomains()}
		for _, share := range from.facts.GetShares() {
			greedy.Disks = append(greedy.Disks, &pb.Disk{Share: share})
		}
		for _, to := range kinds {
			route := fmt.Sprintf("from %s to %s", some(from.names), some(to.names))
			switch all, few := compat.WhyUnsafe(nil, from.facts, to.facts, to.names[0]), compat.WhyUnsafe(greedy, from.facts, to.facts, to.names[0]); {
			case len(*f)-before >= maxPairs:
			case all != "":
				f.add(Warn, "migration", "no VM can move "+route+": "+all, "run one release of Xen, and level the CPUs with Xen's cpuid= boot option; vcsched plans around this meanwhile")
			case few != "":
				f.add(Warn, "migration", "not every VM can move "+route+": "+few, "give the hosts the same bridges, mounts and driver domains")
			case from != to || len(from.names) > 1:
				f.ok("migration", "VMs can move %s", route)
			}
		}
	}
}

func (f *Findings) checkVMs(vms []*pb.VM) {
	var held []string
	for _, vm := range vms {
		if vm.Immovable != "" && !vm.Pinned && !vm.Ignored && vm.MovingTo == "" && (vm.Report.GetFacts().GetOwner() == "" || vm.Report.Facts.GetCan().GetMove()) {
			held = append(held, vm.Name)
		}
	}
	if len(held) > 0 {
		f.add(Warn, "migration", "these VMs cannot move now: "+some(held), "'vcsched explain VM' says why")
	}
}
