package dashboard

import (
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/identity"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

type fixedView struct {
	overview *pb.Overview
	hosts    []*pb.Host
	vms      []*pb.VM
}

func (v *fixedView) Overview() *pb.Overview { return v.overview }
func (v *fixedView) Hosts() []*pb.Host      { return v.hosts }
func (v *fixedView) VMs() []*pb.VM          { return v.vms }

func twoTasks() *fixedView {
	return &fixedView{
		overview: &pb.Overview{Hosts: 1, MinYield: 0.5, AvgYield: 0.625, Bound: 0.75},
		hosts:    []*pb.Host{{Name: "h1", Need: 3, MinYield: 0.5, Memory: 8 * units.GiB, Load: &pb.HostLoad{Cpu: 2}}},
		vms: []*pb.VM{
			{Uuid: "a", Name: "twin", Host: "h1", Job: "mpi", Yield: 0.5, Report: &pb.VMReport{Need: 1, Use: 0.5, Allocation: 0.5, Cap: 50, Memory: units.GiB}},
			{Uuid: "b", Name: "twin", Host: "h1", Job: "mpi", Yield: 0.75, Report: &pb.VMReport{Need: 2, Use: 1.25, Allocation: 1.5, Memory: units.GiB}},
			{Uuid: "c", Name: "unborn", Host: "h1"},
		},
	}
}

func TestMapTellsNamesakesApart(t *testing.T) {
	view := twoTasks()
	want := &pb.GetMapResponse{Hosts: []*pb.MapHost{{
		Name: "h1", Cpu: 2000, Memory: 8192, VmNames: []string{"twin", "twin"}, VmNeeds: []uint32{1000, 2000},
		VmYields: []uint32{500, 750}, VmMemory: []uint32{1024, 1024}, VmUuids: map[uint32]string{0: "a", 1: "b"},
	}}}
	if got := mapOf(view.hosts, view.vms); !proto.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestStatusTellsTheCaller(t *testing.T) {
	ctx := identity.NewContext(t.Context(), identity.Identity{Name: "ops", Role: identity.Viewer})
	got, _ := New("c1", func() View { return twoTasks() }, nil).GetStatus(ctx, nil)
	if want := (&pb.GetStatusResponse{Controller: "c1", User: "ops", Role: "viewer", Overview: twoTasks().overview}); !proto.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
