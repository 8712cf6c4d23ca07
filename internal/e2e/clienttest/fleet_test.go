//go:build ui

package clienttest

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller"
	"github.com/vcsched/vcsched/controller/dashboard"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/identity"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

const (
	fleetHosts, vmsPerHost = 1000, 20
	hostCores              = 32
	fleetReportInterval    = 5 * time.Second
)

// scriptedHost stands for an agent: it accepts directives, and its migrations copy for ever.
type scriptedHost struct {
	number    int
	directive atomic.Pointer[pb.Directive]
}

func (h *scriptedHost) Direct(_ context.Context, request *pb.DirectRequest) (*pb.DirectResponse, error) {
	h.directive.Store(request.Directive)
	return &pb.DirectResponse{}, nil
}

func (h *scriptedHost) name() string { return fmt.Sprintf("xen%04d", h.number+1) }

// report has needs that sway with time. About one host in eight is overloaded.
func (h *scriptedHost) report(sequence uint64) *pb.Report {
	directive := h.directive.Load()
	report := &pb.Report{
		Host: h.name(), Incarnation: 1, Sequence: sequence, Facts: &pb.HostFacts{Backend: "sim"},
		Load:     &pb.HostLoad{Cpu: hostCores, TotalMemory: 256 * units.GiB, FreeMemory: 256 * units.GiB},
		Progress: &pb.Progress{Term: directive.GetTerm(), Revision: directive.GetRevision(), Digest: directive.GetDigest()},
	}
	for _, migration := range directive.GetMigrations() {
		report.Progress.Migrations = append(report.Progress.Migrations,
			&pb.MigrationStatus{Id: migration.Id, Ready: migration.Target == h.name(), Bytes: migration.Estimate / 3})
	}
	random := rand.New(rand.NewPCG(1, uint64(h.number)))
	load, total := 0.7*math.Exp(0.3*random.NormFloat64()), 0.0
	for i := range vmsPerHost {
		name := fmt.Sprintf("%s%05d", []string{"web", "db", "build", "cache"}[i%4], h.number*vmsPerHost+i)
		mean := load * hostCores / vmsPerHost * (0.2 + 1.6*random.Float64())
		need, memory := mean*(1+0.2*math.Sin(float64(sequence)+6*random.Float64())), int64(2*units.GiB)<<random.IntN(4)
		report.Vms = append(report.Vms, &pb.VMReport{
			Uuid: uuid.NewSHA1(uuid.Nil, []byte(name)).String(), Name: name, State: pb.VMState_VM_STATE_RUNNING, Vcpus: 8,
			Need: need, SmoothedNeed: mean, Confidence: 1, Memory: memory, Footprint: memory, Facts: &pb.VMFacts{Type: "pvh"},
		})
		total += need
		report.Load.FreeMemory -= memory
	}
	for _, vm := range report.Vms {
		vm.Allocation = vm.Need * min(1, hostCores/total)
		vm.Use = vm.Allocation
	}
	return report
}

// startFleet serves the dashboard of one real controller that hears from 1,000 scripted hosts.
// It returns once the controller advises a plan.
func startFleet(t testing.TB) (url string) {
	address, transport := raft.NewInmemTransport("")
	log, err := consensus.Open(consensus.Config{Name: "c1", Storage: consensus.MemoryStorage(), Transport: transport})
	must(t, err)
	t.Cleanup(func() { _ = log.Close() })
	must(t, log.Bootstrap([]consensus.Member{{Name: "c1", Address: string(address)}}))

	hosts := map[string]*scriptedHost{}
	for number := range fleetHosts {
		host := &scriptedHost{number: number}
		hosts[host.name()] = host
	}
	leader := controller.New(controller.Config{
		Log: log, ClusterID: "fleet",
		// On a loaded machine the scripted reports come late.
		Settings: &pb.Settings{Budget: new(int64(units.TiB)), HoldTime: durationpb.New(0), StaleAfter: durationpb.New(5 * time.Minute)},
		Dial:     func(host, _ string) vcschedv1connect.AgentServiceClient { return hosts[host] },
	})
	board := dashboard.New("c1", func() dashboard.View { return leader.View() })

	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	ctx, stop := context.WithCancel(context.Background())
	t.Cleanup(stop)
	running.Go(func() { _ = leader.Run(ctx) })
	running.Go(func() { board.Run(ctx) })
	running.Go(func() {
		for sequence := uint64(1); ctx.Err() == nil; sequence++ {
			for _, host := range hosts {
				leader.Observe(host.report(sequence))
			}
			select {
			case <-ctx.Done():
			case <-time.After(fleetReportInterval):
			}
		}
	})

	mux := http.NewServeMux()
	mux.Handle("/", dashboard.Pages())
	mux.Handle(vcschedv1connect.NewClusterServiceHandler(leader.API()))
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
