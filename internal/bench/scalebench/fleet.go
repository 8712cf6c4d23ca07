package main

import (
	"cmp"
	"context"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/internal/wire/gossip"
	"github.com/vcsched/vcsched/internal/wire/mtls"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

// hostsPerCarrier share a member of the gossip pool, since one machine cannot run a thousand.
const hostsPerCarrier = 10

// fleet plays the agents of many hosts. Each signs its own reports, takes its
// directives over mutual TLS on a port of its own, and migrates in no time.
type fleet struct {
	tasks sync.WaitGroup

	mutex  sync.Mutex
	random *rand.Rand
	hosts  []*playedHost
	// told is when a directive first named each VM's migration, by UUID.
	told map[string]time.Time
}

type playedHost struct {
	*fleet
	enrolment *membership.Enrolment
	// carrier takes the host when it has a report due, which it holds once at most.
	carrier chan<- *playedHost
	due     bool
	report  *pb.Report
}

// startFleet runs until ctx ends; then call tasks.Wait.
func startFleet(ctx context.Context, enrolments []*membership.Enrolment, seeds []string, load float64) (*fleet, error) {
	f := &fleet{random: rand.New(rand.NewPCG(1, 1)), told: map[string]time.Time{}}
	f.mutex.Lock()
	defer f.mutex.Unlock()
	var carrier chan<- *playedHost
	for h, enrolment := range enrolments {
		listener, err := mtls.NewEndpoint(enrolment.Credentials()).Listen(anyPort, slog.New(slog.DiscardHandler))
		if err == nil && h%hostsPerCarrier == 0 {
			carrier, err = f.startCarrier(ctx, enrolment, seeds)
		}
		if err != nil {
			return f, err
		}
		host := &playedHost{fleet: f, enrolment: enrolment, carrier: carrier, report: firstReport(h, listener.Addr().String())}
		host.setLoad(load)
		f.hosts = append(f.hosts, host)
		routes := http.NewServeMux()
		routes.Handle(vcschedv1connect.NewAgentServiceHandler(host))
		serve := listener.HTTP(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			mtls.StateVersions(w.Header())
			routes.ServeHTTP(w, r)
		}))
		f.tasks.Go(func() { serve(ctx) })
		f.tasks.Go(func() { listener.Serve(ctx) })
		f.tasks.Go(func() { host.keepReporting(ctx, reportInterval*time.Duration(h%hostsPerCarrier)/hostsPerCarrier) })
	}
	return f, nil
}

func (f *fleet) startCarrier(ctx context.Context, enrolment *membership.Enrolment, seeds []string) (chan<- *playedHost, error) {
	credentials := enrolment.Credentials()
	node, err := gossip.Start(gossip.Config{Name: "agent/" + credentials.Name, Cluster: credentials.Cluster, Keys: enrolment.Trust().GossipKeys, Seeds: seeds})
	if err != nil {
		return nil, err
	}
	due := make(chan *playedHost, hostsPerCarrier)
	f.tasks.Go(func() {
		defer node.Close()
		for {
			select {
			case host := <-due:
				// Gossip would take a report that still waits for an older one of the same host, and drop it.
				for node.Stats().QueuedBytes > 0 && ctx.Err() == nil {
					time.Sleep(20 * time.Millisecond)
				}
				if message, err := host.seal(); err == nil {
					_ = node.Publish(message)
				}
			case <-ctx.Done():
				return
			}
		}
	})
	return due, nil
}

func firstReport(h int, address string) *pb.Report {
	report := &pb.Report{
		Host: hostName(h), Incarnation: 1, Address: address, Progress: &pb.Progress{},
		Facts: &pb.HostFacts{Backend: "sim", XenVersion: "4.17.5", CpuVendor: "AuthenticAMD", CpuFeatures: make([]uint32, 16), Bridges: []string{"xenbr0"}, Shares: []string{"nas:/vms"}},
		Load:  &pb.HostLoad{Cpu: hostCores, TotalMemory: 68 * units.GiB, Dom0: &pb.Dom0Health{CpuUse: 0.1, TotalMemory: 4 * units.GiB}},
	}
	for i := range vmsPerHost {
		name := vmName(h, i)
		report.Vms = append(report.Vms, &pb.VMReport{
			Uuid: uuid.NewString(), Name: name, State: pb.VMState_VM_STATE_RUNNING, Confidence: 1, Weight: 256, Vcpus: 2,
			Memory: units.GiB, Footprint: units.GiB, NetworkBytesPerSecond: 1e5,
			Facts: &pb.VMFacts{Type: "pvh", Bridges: []string{"xenbr0"}, Disks: []*pb.Disk{{Target: "/srv/vms/" + name + ".img", Writable: true, Share: "nas:/vms"}}},
		})
	}
	return report
}

// setLoad gives the host's first guests needs that add up to a share of its CPU.
func (h *playedHost) setLoad(load float64) {
	for i, need := range spreadNeeds(h.random, load)[:min(vmsPerHost, len(h.report.Vms))] {
		h.report.Vms[i].SmoothedNeed, h.report.Vms[i].NeedDeviation = need, need/20
	}
}

// overload changes the load of some hosts, picked at random.
func (f *fleet) overload(count int, load float64) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for range count {
		f.hosts[f.random.IntN(len(f.hosts))].setLoad(load)
	}
}

func (h *playedHost) keepReporting(ctx context.Context, offset time.Duration) {
	if sleep(ctx, offset+rand.N(reportInterval/hostsPerCarrier/2)) != nil {
		return
	}
	ticks := time.NewTicker(reportInterval)
	defer ticks.Stop()
	for {
		h.mutex.Lock()
		h.publish()
		h.mutex.Unlock()
		select {
		case <-ticks.C:
		case <-ctx.Done():
			return
		}
	}
}

func (h *playedHost) publish() {
	if !h.due {
		h.due = true
		h.carrier <- h
	}
}

// seal never sends the same figures twice, as no real agent would.
func (h *playedHost) seal() ([]byte, error) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	h.due = false
	h.report.Sequence++
	h.report.Load.FreeMemory = int64(64-len(h.report.Vms)) * units.GiB
	for _, vm := range h.report.Vms {
		vm.Need = max(vm.SmoothedNeed+vm.NeedDeviation*h.random.NormFloat64(), 0)
		vm.Use, vm.Allocation = vm.Need, vm.Need
	}
	return h.enrolment.Seal(h.report, h.enrolment.Trust().GetVersion())
}

// Direct obeys at once, and reports at once.
func (h *playedHost) Direct(_ context.Context, request *pb.DirectRequest) (*pb.DirectResponse, error) {
	arrived := time.Now()
	h.mutex.Lock()
	defer h.mutex.Unlock()
	directive := request.Directive
	progress := &pb.Progress{Digest: directive.Digest, Term: directive.Term, Revision: directive.Revision}
	for _, m := range directive.Migrations {
		h.told[m.VmUuid] = cmp.Or(h.told[m.VmUuid], arrived)
		status := &pb.MigrationStatus{Id: m.Id, Ready: m.Target == h.report.Host}
		if m.Phase != pb.Phase_PHASE_PREPARING {
			h.migrate(m)
			status.Closed, status.Bytes, status.Copy = true, m.Estimate, pb.Copy_COPY_NONE
			if status.Ready {
				status.Copy, status.MayHaveRun = pb.Copy_COPY_LIVE, true
			}
		}
		progress.Migrations = append(progress.Migrations, status)
	}
	h.report.Progress = progress
	h.publish()
	return &pb.DirectResponse{Progress: progress}, nil
}

func (f *fleet) migrate(m *pb.Migration) {
	find := func(name string) *pb.Report {
		return f.hosts[slices.IndexFunc(f.hosts, func(h *playedHost) bool { return h.report.Host == name })].report
	}
	source, target := find(m.Source), find(m.Target)
	if i := slices.IndexFunc(source.Vms, func(vm *pb.VMReport) bool { return vm.Uuid == m.VmUuid }); i >= 0 {
		target.Vms = append(target.Vms, source.Vms[i])
		source.Vms = slices.Delete(source.Vms, i, i+1)
	}
}

// firstTold returns when a host first heard of any of a round's moves.
func (f *fleet) firstTold(r round) (first time.Time, told bool) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for _, id := range r.Moves {
		if at := f.told[id]; at.After(r.Began) && (!told || at.Before(first)) {
			first, told = at, true
		}
	}
	return first, told
}
