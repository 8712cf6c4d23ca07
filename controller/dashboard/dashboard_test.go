package dashboard

import (
	"fmt"
	"math"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"pgregory.net/rapid"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/property"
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

// pass samples as Run would for so long.
func pass(d *Dashboard, duration time.Duration) {
	for range duration / sampleInterval {
		time.Sleep(sampleInterval)
		d.sample()
	}
}

func newest(t *testing.T, d *Dashboard, request *pb.GetHistoryRequest) (values []float32) {
	t.Helper()
	response, err := d.GetHistory(t.Context(), request)
	if err != nil {
		t.Fatal(err)
	}
	for _, series := range response.GetSeries() {
		values = append(values, series.GetValues()[len(series.GetValues())-1])
	}
	return values
}

func ofVM(uuid string) *pb.GetHistoryRequest {
	return &pb.GetHistoryRequest{Subject: &pb.GetHistoryRequest_VmUuid{VmUuid: uuid}}
}

func TestEverySubjectHasAHistory(t *testing.T) {
	d := New("c1", func() View { return twoTasks() })
	d.sample()
	for _, test := range []struct {
		request *pb.GetHistoryRequest
		want    []float32
	}{
		{&pb.GetHistoryRequest{}, []float32{0.5, 0.625, 0.75, 0}},
		{&pb.GetHistoryRequest{Subject: &pb.GetHistoryRequest_Host{Host: "h1"}}, []float32{3, 1.75, 2, 0.5}},
		{&pb.GetHistoryRequest{Subject: &pb.GetHistoryRequest_Job{Job: "mpi"}}, []float32{3, 1.75, 2, 0.5}},
		{ofVM("a"), []float32{1, 0.5, 0.5, 0.5}},
		{ofVM("b"), []float32{2, 1.25, absent, 0.75}},
		{ofVM("nobody"), nil},
	} {
		if got := newest(t, d, test.request); !slices.Equal(got, test.want) {
			t.Errorf("history of {%v} ends with %v, want %v", test.request, got, test.want)
		}
	}
}

func TestStaleReportsLeaveAGapAndAVMThatLeftIsForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		view := twoTasks()
		d := New("c1", func() View { return view })
		pass(d, time.Minute)
		view.vms = view.vms[:1]
		view.vms[0].Stale = true
		pass(d, 10*time.Second)
		if got := newest(t, d, ofVM("b")); got == nil {
			t.Error("a VM that may only be rebooting has lost its history")
		}
		pass(d, forgetAfter)
		if got := newest(t, d, ofVM("b")); got != nil {
			t.Errorf("a VM that left still has history: %v", got)
		}
		if got := newest(t, d, ofVM("a")); !slices.Equal(got, []float32{absent, absent, absent, absent}) {
			t.Errorf("a stale VM's history ends with %v, want a gap", got)
		}
	})
}

func TestSpanPicksTheStep(t *testing.T) {
	d := New("c1", func() View { return twoTasks() })
	d.sample()
	request := ofVM("a")
	for span, want := range map[time.Duration]time.Duration{
		0: 5 * time.Second, 5 * time.Minute: 5 * time.Second, 6 * time.Minute: time.Minute, 24 * time.Hour: 24 * time.Minute,
	} {
		request.Span = durationpb.New(span)
		if response, err := d.GetHistory(t.Context(), request); err != nil || response.GetStep().AsDuration() != want {
			t.Errorf("span %v: step %v, error %v; want %v", span, response.GetStep(), err, want)
		}
	}
	for _, span := range []time.Duration{-1, 25 * time.Hour} {
		request.Span = durationpb.New(span)
		if _, err := d.GetHistory(t.Context(), request); connect.CodeOf(err) != connect.CodeInvalidArgument {
			t.Errorf("span %v: error %v, want a refusal", span, err)
		}
	}
}

func TestSubjectsPastTheLimitGetNoHistory(t *testing.T) {
	vms := newHistory().vms
	vms.limit = 10
	for i := range 100 {
		vms.add(0, fmt.Sprint(i), sample{})
	}
	if len(vms.series) != vms.limit {
		t.Errorf("%d series, want %d", len(vms.series), vms.limit)
	}
}

func TestRingAgreesWithKeepingEverything(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		const steps = 5
		r, kept, now := &newSeries(steps).rings[0], map[int][]float64{}, time.Duration(0)
		for range rapid.IntRange(1, 40).Draw(t, "samples") {
			now += time.Duration(rapid.IntRange(0, 400).Draw(t, "seconds")) * time.Second
			if value := rapid.Float64Range(-10, 500).Draw(t, "value"); value >= 0 {
				r.add(now, sample{value})
				kept[int(now/r.step)] = append(kept[int(now/r.step)], value)
			}
			for i, got := range r.read(now, 0) {
				want := float64(absent)
				if values := kept[int(now/r.step)-steps+1+i]; len(values) > 0 {
					want = 0
					for _, value := range values {
						want += value / float64(len(values))
					}
				}
				if math.Abs(float64(got)-want) > max(1e-7, want/2000) {
					t.Fatalf("step %d at %v is %v, want %v", i, now, got, want)
				}
			}
		}
	})
}

func TestHugeValuesSaturate(t *testing.T) {
	if got := toHalf(float32(math.Inf(1))).float(); got != maxHalf {
		t.Errorf("got %v, want %v", got, maxHalf)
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
	got, _ := New("c1", func() View { return twoTasks() }).GetStatus(ctx, nil)
	if want := (&pb.GetStatusResponse{Controller: "c1", User: "ops", Role: "viewer", Overview: twoTasks().overview}); !proto.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestRunLeavesNoGap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := New("c1", func() View { return twoTasks() })
		go d.Run(t.Context())
		time.Sleep(2 * spans[0])
		response, _ := d.GetHistory(t.Context(), nil)
		if got := response.GetSeries()[0].GetValues(); !slices.Equal(got, slices.Repeat([]float32{0.5}, clusterSteps)) {
			t.Errorf("the minimum yield was %v", got)
		}
	})
}

// BenchmarkHistory records 1,000 hosts and 20,000 VMs, an hour apart so that every ring wraps.
func BenchmarkHistory(b *testing.B) {
	view := &fixedView{}
	for i := range 20_000 {
		host := fmt.Sprint("h", i/20)
		if i%20 == 0 {
			view.hosts = append(view.hosts, &pb.Host{Name: host})
		}
		view.vms = append(view.vms, &pb.VM{Uuid: fmt.Sprint(i), Host: host, Yield: 1, Report: &pb.VMReport{Need: 1, Use: 1}})
	}
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc) / 1e6
	}
	before, h := heap(), newHistory()
	h.record(0, view.overview, view.hosts, view.vms)
	first := heap() - before
	for b.Loop() {
		h.record(h.now+time.Hour, view.overview, view.hosts, view.vms)
	}
	b.ReportMetric(first, "MB")
	b.ReportMetric((heap()-before)/first, "growth")
	runtime.KeepAlive([]any{h, view})
}

func TestGuestsThatReportHaveAHistoryOfMemory(t *testing.T) {
	view := twoTasks()
	view.vms[0].Report.MemoryDemand, view.vms[0].Report.Balloon = units.GiB/4, &pb.Balloon{Size: 2 * units.GiB}
	view.overview.MemoryUse = &pb.MemoryUse{Given: units.GiB, Needed: units.GiB / 4, Shrunk: units.GiB}
	d := New("c1", func() View { return view })
	d.sample()
	for _, request := range []*pb.GetHistoryRequest{{}, ofVM("a")} {
		if got := newest(t, d, request); !slices.Equal(got[4:7], []float32{1, 0.25, 2}) {
			t.Errorf("%v: got %v", request, got)
		}
	}
}
