//go:build ui

package clienttest

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller"
	"github.com/vcsched/vcsched/controller/dashboard"
	"github.com/vcsched/vcsched/controller/history"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/test/fleet"
)

const (
	fleetHosts, vmsPerHost = 1000, 20
	hostCores              = 32
	fleetReportInterval    = 5 * time.Second
)

// populate gives a host guests whose needs are off their means, and stay so, or advice would go stale.
// About one host in eight is overloaded.
func populate(host *fleet.Host, number int) {
	random := rand.New(rand.NewPCG(1, uint64(number)))
	load, total := 0.7*math.Exp(0.3*random.NormFloat64()), 0.0
	for i := range vmsPerHost {
		name := fmt.Sprintf("%s%05d", []string{"web", "db", "build", "cache"}[i%4], number*vmsPerHost+i)
		mean := load * hostCores / vmsPerHost * (0.2 + 1.6*random.Float64())
		need := mean * (1 + 0.2*math.Sin(6*random.Float64()))
		vm := fleet.Guest(name, int64(2*units.GiB)<<random.IntN(4))
		vm.Vcpus, vm.Need, vm.SmoothedNeed = 8, need, mean
		host.VMs, total = append(host.VMs, vm), total+need
	}
	for _, vm := range host.VMs {
		vm.Allocation = vm.Need * min(1, hostCores/total)
		vm.Use = vm.Allocation
	}
}

// startFleet serves the dashboard of one real controller that hears from 1,000 scripted hosts.
// It returns once the controller advises a plan.
func startFleet(t testing.TB) (url string) {
	address, transport := raft.NewInmemTransport("")
	log, err := consensus.Open(consensus.Config{Name: "c1", Storage: consensus.MemoryStorage(), Transport: transport})
	must(t, err)
	t.Cleanup(func() { _ = log.Close() })
	must(t, log.Bootstrap([]consensus.Member{{Name: "c1", Address: string(address)}}))

	var scripted fleet.Fleet
	hosts := make([]*fleet.Host, fleetHosts)
	for number := range hosts {
		hosts[number] = scripted.Add(fmt.Sprintf("xen%04d", number+1), hostCores, 256*units.GiB)
		hosts[number].HoldsMoves = true
		populate(hosts[number], number)
	}
	leader := controller.New(controller.Config{
		Log: log, ClusterID: "fleet",
		// On a loaded machine the scripted reports come late.
		Settings: &pb.Settings{Budget: new(int64(units.TiB)), HoldTime: durationpb.New(0), StaleAfter: durationpb.New(5 * time.Minute)},
		Dial:     scripted.Dial,
	})
	past := history.New(history.Config{View: func() history.View { return leader.View() }, Logger: slog.Default()})
	board := dashboard.New("c1", func() dashboard.View { return leader.View() }, past)

	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	ctx, stop := context.WithCancel(context.Background())
	t.Cleanup(stop)
	running.Go(func() { _ = leader.Run(ctx) })
	running.Go(func() { past.Run(ctx) })
	running.Go(func() {
		for ctx.Err() == nil {
			for _, host := range hosts {
				scripted.Do(func() { leader.Observe(host.Report()) })
			}
			wait.Sleep(ctx, fleetReportInterval)
		}
	})

	mux := http.NewServeMux()
	mux.Handle("/", dashboard.Pages())
	mux.Handle(vcschedv1connect.NewClusterServiceHandler(leader.API()))
	mux.Handle(vcschedv1connect.NewMaintenanceServiceHandler(leader.MaintenanceAPI()))
	mux.Handle(vcschedv1connect.NewDashboardServiceHandler(board))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mux.ServeHTTP(w, r.WithContext(identity.NewContext(r.Context(), identity.Identity{Name: "admin", Role: identity.Administrator})))
	}))
	t.Cleanup(server.Close)

	eventually(t, func() error {
		status, _ := board.GetStatus(ctx, nil)
		if round := status.GetOverview().GetLastRound(); round.GetAdviceId() == "" {
			return fmt.Errorf("no advice yet: %v", round)
		}
		return nil
	})
	return server.URL
}
