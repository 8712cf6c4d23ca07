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

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/internal/wire/gossip"
	"github.com/vcsched/vcsched/internal/wire/mtls"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/test/fleet"
)

// hostsPerCarrier share a member of the gossip pool, since one machine cannot run a thousand.
const hostsPerCarrier = 10

// wiredFleet puts scripted hosts on the network. Each signs its own reports, and takes
// its directives over mutual TLS on a port of its own.
type wiredFleet struct {
	fleet.Fleet
	tasks sync.WaitGroup

	// Do guards the rest.
	random *rand.Rand
	hosts  []*wiredHost
	// told is when a directive first named each VM's migration, by UUID.
	told map[string]time.Time
}

type wiredHost struct {
	*fleet.Host
	fleet     *wiredFleet
	enrolment *membership.Enrolment
	// carrier takes the host when it has a report due, which it holds once at most.
	carrier chan<- *wiredHost
	due     bool
}

// startFleet runs until ctx ends; then call tasks.Wait.
func startFleet(ctx context.Context, enrolments []*membership.Enrolment, seeds []string, load float64) (*wiredFleet, error) {
	f := &wiredFleet{random: rand.New(rand.NewPCG(1, 1)), told: map[string]time.Time{}}
	f.Publish = func(host *fleet.Host) {
		f.hosts[slices.IndexFunc(f.hosts, func(h *wiredHost) bool { return h.Host == host })].publish()
	}
	var carrier chan<- *wiredHost
	for h, enrolment := range enrolments {
		listener, err := mtls.NewEndpoint(enrolment.Credentials()).Listen(anyPort, slog.New(slog.DiscardHandler))
		if err == nil && h%hostsPerCarrier == 0 {
			carrier, err = f.startCarrier(ctx, enrolment, seeds)
		}
		if err != nil {
			return f, err
		}
		host := &wiredHost{Host: f.Add(hostName(h), hostCores, 64*units.GiB, guestsOf(h)...), fleet: f, enrolment: enrolment, carrier: carrier}
		f.Do(func() {
			host.Address, host.Facts.CpuFeatures, host.Facts.Shares = listener.Addr().String(), make([]uint32, 16), []string{"nas:/vms"}
			host.setLoad(load)
			f.hosts = append(f.hosts, host)
		})
		routes := http.NewServeMux()
		routes.Handle(vcschedv1connect.NewAgentServiceHandler(host))
		serve := listener.HTTP(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			mtls.StateProtocol(r, w.Header())
			routes.ServeHTTP(w, r)
		}))
		f.tasks.Go(func() { serve(ctx) })
		f.tasks.Go(func() { listener.Serve(ctx) })
		f.tasks.Go(func() { host.keepReporting(ctx, reportInterval*time.Duration(h%hostsPerCarrier)/hostsPerCarrier) })
	}
	return f, nil
}

func (f *wiredFleet) startCarrier(ctx context.Context, enrolment *membership.Enrolment, seeds []string) (chan<- *wiredHost, error) {
	credentials := enrolment.Credentials()
	node, err := gossip.Start(gossip.Config{Name: "agent/" + credentials.Name, Cluster: credentials.Cluster, Keys: enrolment.Trust().GossipKeys, Seeds: seeds})
	if err != nil {
		return nil, err
	}
	due := make(chan *wiredHost, hostsPerCarrier)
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

func guestsOf(h int) (guests []*pb.VMReport) {
	for i := range vmsPerHost {
		vm := fleet.Guest(vmName(h, i), units.GiB)
		vm.Weight, vm.Vcpus, vm.NetworkBytesPerSecond = 256, 2, 1e5
		vm.Facts.Bridges, vm.Facts.Disks = []string{"xenbr0"}, []*pb.Disk{{Target: "/srv/vms/" + vm.Name + ".img", Writable: true, Share: "nas:/vms"}}
		guests = append(guests, vm)
	}
	return guests
}

// setLoad gives the host's first guests needs that add up to a share of its CPU.
func (h *wiredHost) setLoad(load float64) {
	for i, need := range spreadNeeds(h.fleet.random, load)[:min(vmsPerHost, len(h.VMs))] {
		h.VMs[i].SmoothedNeed, h.VMs[i].NeedDeviation = need, need/20
	}
}

// overload changes the load of some hosts, picked at random.
func (f *wiredFleet) overload(count int, load float64) {
	f.Do(func() {
		for range count {
			f.hosts[f.random.IntN(len(f.hosts))].setLoad(load)
		}
	})
}

func (h *wiredHost) keepReporting(ctx context.Context, offset time.Duration) {
	if !wait.Sleep(ctx, offset+rand.N(reportInterval/hostsPerCarrier/2)) {
		return
	}
	ticks := time.NewTicker(reportInterval)
	defer ticks.Stop()
	for {
		h.fleet.Do(h.publish)
		select {
		case <-ticks.C:
		case <-ctx.Done():
			return
		}
	}
}

func (h *wiredHost) publish() {
	if !h.due {
		h.due = true
		h.carrier <- h
	}
}

// seal never sends the same figures twice, as no real agent would.
func (h *wiredHost) seal() ([]byte, error) {
	var report *pb.Report
	h.fleet.Do(func() {
		h.due = false
		for _, vm := range h.VMs {
			vm.Need = max(vm.SmoothedNeed+vm.NeedDeviation*h.fleet.random.NormFloat64(), 0)
			vm.Use, vm.Allocation = vm.Need, vm.Need
		}
		report = h.Report()
	})
	return h.enrolment.Seal(report, h.enrolment.Trust().GetVersion())
}

// Direct notes when the host heard of each migration.
func (h *wiredHost) Direct(ctx context.Context, request *pb.DirectRequest) (*pb.DirectResponse, error) {
	arrived := time.Now()
	h.fleet.Do(func() {
		for _, m := range request.Directive.Migrations {
			h.fleet.told[m.VmUuid] = cmp.Or(h.fleet.told[m.VmUuid], arrived)
		}
	})
	return h.Host.Direct(ctx, request)
}

// firstTold returns when a host first heard of any of a round's moves.
func (f *wiredFleet) firstTold(r round) (first time.Time, told bool) {
	f.Do(func() {
		for _, id := range r.Moves {
			if at := f.told[id]; at.After(r.Began) && (!told || at.Before(first)) {
				first, told = at, true
			}
		}
	})
	return first, told
}
