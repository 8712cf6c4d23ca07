package history

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"
	"go.etcd.io/bbolt"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

type fixedView struct {
	overview *pb.Overview
	hosts    []*pb.Host
	vms      []*pb.VM
	ended    []*pb.Migration
	// changing tells the race detector that a change comes before the next sample, which simulated time alone does not.
	changing sync.Mutex
}

// change is for a view that a running history samples.
func (v *fixedView) change(edit func()) {
	v.changing.Lock()
	defer v.changing.Unlock()
	edit()
}

func (v *fixedView) latest() View {
	v.change(func() {})
	return v
}

func (v *fixedView) Overview() *pb.Overview { return v.overview }
func (v *fixedView) Hosts() []*pb.Host      { return v.hosts }
func (v *fixedView) VMs() []*pb.VM          { return v.vms }
func (v *fixedView) Ended() []*pb.Migration { return v.ended }

func smallCluster() *fixedView {
	vm := func(name, job string, yield float64, report *pb.VMReport) *pb.VM {
		return &pb.VM{Uuid: "id-" + name, Name: name, Host: "h1", Job: job, Yield: yield, Report: report}
	}
	return &fixedView{
		overview: &pb.Overview{Hosts: 1, MinYield: 0.5, AvgYield: 0.625, Bound: 0.75},
		hosts:    []*pb.Host{{Name: "h1", Need: 3, MinYield: 0.5, Load: &pb.HostLoad{Cpu: 2}}},
		vms: []*pb.VM{
			vm("task", "mpi", 0.5, &pb.VMReport{Need: 1, Use: 0.5, Allocation: 0.5, Cap: 50, Vcpus: 1, Memory: units.GiB}),
			vm("busy", "", 1, &pb.VMReport{Need: 2, Use: 2, Vcpus: 2, Memory: units.GiB}),
			vm("idle", "", 1, &pb.VMReport{Need: 0.25, Use: 0.25, Vcpus: 8, Memory: 8 * units.GiB, MemoryDemand: units.GiB}),
			vm("unborn", "", 1, nil),
		},
	}
}

// start runs a history until stop is called, or the test ends.
func start(t *testing.T, path string, view *fixedView, peers ...vcschedv1connect.HistoryCopyServiceClient) (h *History, stop func()) {
	h = New(Config{Path: path, View: view.latest, Logger: slog.New(slog.DiscardHandler), Peers: func() []peer { return peers }})
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() { h.Run(ctx); close(done) }()
	stop = func() { cancel(); <-done }
	t.Cleanup(stop)
	synctest.Wait()
	return h, stop
}

// pass lets time go by, and returns while no history is sampling.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// fill records a time quickly, as one sample for each five minutes. Nothing else may be recording.
func fill(t testing.TB, h *History, view *fixedView, from, to int64, each func(time int64)) {
	t.Helper()
	for time := floor(2, from); time < to; time += 5 * minute {
		each(time)
		f := sampleOf(view.overview, view.hosts, view.vms, 5*minute)
		err := h.update(func(s session) error {
			s.now, s.recent = time+5*minute, []step{{time, f}}
			return s.rollUp(s.now)
		})
		if err != nil {
			t.Fatal(err)
		}
	}
}

// opened is a history that is not running, and has the view's names.
func opened(t testing.TB, view *fixedView) *History {
	h := New(Config{View: view.latest, Logger: slog.New(slog.DiscardHandler)})
	h.sample(time.Now())
	h.recent = nil
	if err := h.flush(0); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = h.close(nil) })
	return h
}

func ofVM(name string, span time.Duration) *pb.GetHistoryRequest {
	return &pb.GetHistoryRequest{Subject: &pb.GetHistoryRequest_VmUuid{VmUuid: "id-" + name}, Span: durationpb.New(span)}
}

func newest(t *testing.T, h *History, request *pb.GetHistoryRequest) (values []float32) {
	t.Helper()
	response, err := h.GetHistory(t.Context(), request)
	if err != nil {
		t.Fatal(err)
	}
	for _, series := range response.Series {
		values = append(values, series.Values[len(series.Values)-1])
	}
	return values
}

func report(t testing.TB, h *History, since time.Duration) *pb.GetReportResponse {
	t.Helper()
	r, err := h.GetReport(t.Context(), &pb.GetReportRequest{Since: durationpb.New(since)})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestEverySubjectHasASeriesAtEverySpan(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		view := smallCluster()
		h, _ := start(t, "", view)
		pass(7 * time.Minute)
		for _, test := range []struct {
			request *pb.GetHistoryRequest
			want    []float32
		}{
			{&pb.GetHistoryRequest{}, []float32{0.5, 0.625, 0.75, 0}},
			{&pb.GetHistoryRequest{Subject: &pb.GetHistoryRequest_Host{Host: "h1"}}, []float32{3, 2.75, 2, 0.5}},
			{&pb.GetHistoryRequest{Subject: &pb.GetHistoryRequest_Job{Job: "mpi"}}, []float32{1, 0.5, 0.5, 0.5}},
			{ofVM("task", 0), []float32{1, 0.5, 0.5, 0.5}},
			{ofVM("idle", 0), []float32{0.25, 0.25, absent, 1, 8, 1, 8, 0}},
			{ofVM("unborn", 0), nil},
		} {
			for _, c := range charts {
				if test.request.Span = seconds(float64(c.span)); !slices.Equal(newest(t, h, test.request), test.want) {
					t.Errorf("{%v} ends with %v, want %v", test.request, newest(t, h, test.request), test.want)
				}
			}
		}
		if got, _ := h.GetHistory(t.Context(), &pb.GetHistoryRequest{}); !slices.Equal(got.Series[0].Values, slices.Repeat([]float32{0.5}, 60)) {
			t.Errorf("the minimum yield has gaps: %v", got.Series[0].Values)
		}
		view.change(func() { view.vms[0].Stale = true })
		pass(10 * time.Second)
		if got := newest(t, h, ofVM("task", 0)); !slices.Equal(got, []float32{absent, absent, absent, absent}) {
			t.Errorf("a stale VM's series end with %v", got)
		}
		for _, span := range []time.Duration{-1, 367 * 24 * time.Hour} {
			if _, err := h.GetHistory(t.Context(), ofVM("task", span)); connect.CodeOf(err) != connect.CodeInvalidArgument {
				t.Errorf("a span of %v: got %v", span, err)
			}
		}
	})
}

func TestAWeekIsReportedAndExported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		view, now := smallCluster(), time.Now().Unix()
		view.ended = []*pb.Migration{
			{Id: 1, VmName: "old", Phase: pb.Phase_PHASE_DONE, CommittedAt: &timestamppb.Timestamp{Seconds: now - 8*day}},
			{Id: 2, VmName: "busy", Phase: pb.Phase_PHASE_DONE, Bytes: 5, Reason: "relieves h1", CommittedAt: &timestamppb.Timestamp{Seconds: now - day}},
		}
		h := opened(t, view)
		fill(t, h, view, now-8*day, now, func(time int64) {
			view.vms[1].Yield, view.vms[2].Report.Need = 1, 0.25
			if time%day < 30*minute {
				view.vms[1].Yield = 0.75
			}
			if time == now-3*day { // it boots
				view.vms[2].Report.Need = 8
			}
		})
		r := report(t, h, 7*24*time.Hour)
		got := fmt.Sprint(r.Watched.AsDuration(), " ", r.MovesDone, " ", r.Moves[0].Reason)
		for _, vm := range r.Starved {
			got += fmt.Sprintf("; %s for %v at %.2f", vm.Name, vm.Starved.AsDuration(), vm.Yield)
		}
		for _, m := range r.Misfits {
			got += fmt.Sprintf("; %s %s %d to %d", m.Name, m.Resource, m.Size, m.RightSize)
		}
		const want = "168h0m0s 1 relieves h1; task for 168h0m0s at 0.50; busy for 3h30m0s at 0.75; busy vcpus 2 to 3; idle vcpus 8 to 1; idle memory 8589934592 to 1610612736"
		if got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
		trace, err := h.GetTrace(t.Context(), &pb.GetTraceRequest{})
		if err != nil || len(trace.Steps) != 7*24*12 || trace.NextPage != nil {
			t.Fatalf("the trace has %d steps; %v", len(trace.GetSteps()), err)
		}
		if first := trace.Steps[0]; len(first.Vms) != 3 || first.Needs[slices.Index(first.Vms, "busy")] != 2 || first.MemoryMib[slices.Index(first.Vms, "idle")] != 8192 {
			t.Errorf("its first step is %v", first)
		}
	})
}

func TestHistoryOutlastsARestartAndAGapIsFilledFromAPeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		view, path := smallCluster(), filepath.Join(t.TempDir(), "history.db")
		other, _ := start(t, "", view)
		_, stop := start(t, path, view)
		pass(150 * time.Second)
		stop()
		h, stop := start(t, path, view)
		if got := report(t, h, time.Hour).Watched.AsDuration(); got < 145*time.Second {
			t.Errorf("after a restart it has watched for %v", got)
		}
		stop()

		view.change(func() {
			view.vms = append(view.vms, &pb.VM{Uuid: "id-brief", Name: "brief", Host: "h1", Yield: 0.25, Report: &pb.VMReport{Need: 1, Vcpus: 1}})
			view.ended = []*pb.Migration{{Id: 7, Phase: pb.Phase_PHASE_DONE, CommittedAt: timestamppb.New(time.Now().Add(time.Minute))}}
		})
		pass(10 * time.Minute)
		view.change(func() { view.vms, view.ended = view.vms[:4], nil })
		pass(time.Hour)
		h, _ = start(t, path, view, other)
		pass(5 * time.Minute)
		for _, since := range []time.Duration{2 * time.Hour, 24 * time.Hour, 7 * 24 * time.Hour} {
			got, want := report(t, h, since), report(t, other, since)
			if want.Watched.Seconds-got.Watched.Seconds > 10 || got.MovesDone != 1 || len(got.Starved) != 2 || got.Starved[1].Name != "brief" {
				t.Errorf("since %v:\ngot  %v\nwant %v", since, got, want)
			}
		}
	})
}

func TestTheFileStopsGrowingAtItsBounds(t *testing.T) {
	view, now := largeCluster(500), time.Now().Unix()
	h := opened(t, view)
	h.bounds = bounds{tierRows: 10_000, subjects: 600, moves: 50}
	for round := range int64(2) {
		fill(t, h, view, now+round*day, now+(round+1)*day, func(int64) {})
		view.ended = nil
		for n := range 100 {
			view.vms[n].Uuid += "+"
			view.ended = append(view.ended, &pb.Migration{Id: uint64(100*round) + uint64(n), CommittedAt: timestamppb.Now()})
		}
		if h.sample(time.Now()); h.flush(0) != nil {
			t.Fatal("cannot flush")
		}
	}
	err := h.view(func(s session) {
		moves := 0
		s.eachMove(0, now+day, func(*pb.Migration) { moves++ })
		rows := int64(len(tiers) * h.bounds.tierRows * rowBytes)
		if t.Logf("%d bytes for at most %d of rows", s.Size(), rows); s.Size() > rows*10/9+400_000 || moves != 50 || len(s.subjects()) > 600 {
			t.Errorf("it has %d bytes, %d moves and %d subjects", s.Size(), moves, len(s.subjects()))
		}
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestAFileThatCannotBeReadStopsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "history.db")
		if err := os.WriteFile(path, slices.Repeat([]byte("junk"), 1<<14), 0o600); err != nil {
			t.Fatal(err)
		}
		h, stop := start(t, path, smallCluster())
		if _, err := os.Stat(path + ".damaged"); err != nil || report(t, h, time.Hour).Watched == nil {
			t.Errorf("a damaged file has not made way: %v", err)
		}
		if err := h.db.Update(func(tx *bbolt.Tx) error { return tx.Bucket(metaBucket).Put(formatKey, []byte{0, 0, 0, 2}) }); err != nil {
			t.Fatal(err)
		}
		stop()
		h, _ = start(t, path, smallCluster())
		pass(2 * time.Minute)
		if _, err := h.GetReport(t.Context(), &pb.GetReportRequest{}); err == nil || !strings.Contains(err.Error(), "format 2") || newest(t, h, ofVM("task", 0)) != nil {
			t.Errorf("a file of a later release: got %v", err)
		}
	})
}

func TestRowsOfFormat1KeepTheirBytes(t *testing.T) {
	view := smallCluster()
	const want = "87716c23e3f1dd1634003400bc003c0048003c0048000000000000000000000034003c004000"
	if got := fmt.Sprintf("%x", sampleOf(nil, nil, view.vms[2:], 2).encode()); got != want {
		t.Errorf("got %s; a change needs a new format", got)
	}
}

func largeCluster(vms int) *fixedView {
	view := &fixedView{overview: &pb.Overview{Hosts: 1}}
	for i := range vms {
		host := fmt.Sprint("h", i/20)
		if i%20 == 0 {
			view.hosts = append(view.hosts, &pb.Host{Name: host})
		}
		view.vms = append(view.vms, &pb.VM{Uuid: fmt.Sprint("id-", i), Name: fmt.Sprint("vm", i), Host: host, Yield: 0.9, Report: &pb.VMReport{Need: 1, Use: 1, Vcpus: 2}})
	}
	return view
}

// BenchmarkHistory has 20,000 VMs on 1,000 hosts, and every tier full.
func BenchmarkHistory(b *testing.B) {
	view, now := largeCluster(20_000), time.Now().Unix()
	h, f := opened(b, view), sampleOf(view.overview, view.hosts, view.vms, 1)
	for t, tier := range tiers {
		for n := int64(usualBounds.tierRows/len(f) + 20); n > 0; n-- {
			if err := h.update(func(s session) error { return s.put(t, step{floor(t, now) - n*tier.step, f}) }); err != nil {
				b.Fatal(err)
			}
		}
	}
	b.Run("sample", func(b *testing.B) {
		for b.Loop() {
			h.sample(time.Unix(now, 0))
		}
		_ = h.view(func(s session) { b.ReportMetric(float64(s.Size())/units.MiB, "MiB") })
	})
	b.Run("series", func(b *testing.B) {
		for b.Loop() {
			_, _ = h.GetHistory(b.Context(), ofVM("7", 7*24*time.Hour))
		}
	})
	b.Run("report", func(b *testing.B) {
		for b.Loop() {
			report(b, h, 7*24*time.Hour)
		}
	})
}
