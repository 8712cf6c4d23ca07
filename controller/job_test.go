package controller_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/trust/identity"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func jobRequest(name string, tasks uint32, memoryGiB int) *pb.SubmitJobRequest {
	return &pb.SubmitJobRequest{Name: name, Tasks: tasks, Need: 1, Config: fmt.Sprintf("type='pvh'\nkernel='/k'\nmemory=%d", memoryGiB*1024)}
}

func (w *world) submit(name string, tasks uint32, memoryGiB int) *pb.Job {
	w.t.Helper()
	response, err := w.SubmitJob(w.ctx, jobRequest(name, tasks, memoryGiB))
	w.must(nil, err)
	time.Sleep(5 * time.Second)
	return response.Detail.Job
}

func (w *world) stop(name string) {
	w.t.Helper()
	w.must(w.StopJob(w.ctx, &pb.StopJobRequest{Name: name}))
	time.Sleep(5 * time.Second)
}

// expectJobs takes states by name, like "a:running b:queued".
func (w *world) expectJobs(want string) {
	w.t.Helper()
	var got []string
	for name, job := range w.log.State().Jobs {
		got = append(got, name+":"+listing.Word(job.State))
	}
	slices.Sort(got)
	w.expect("jobs", strings.Join(got, " "), want)
}

func twoEmptyHosts(w *world) (h1, h2 *host) {
	defer time.Sleep(5 * time.Second)
	return w.addHost("h1", 2), w.addHost("h2", 2)
}

func TestAJobStartsScalesAndStops(t *testing.T) {
	inWorld(t, "", func(w *world) {
		twoEmptyHosts(w)
		w.submit("j", 4, 1)
		w.expectJobs("j:running")
		w.expect("tasks on h1", len(w.on("h1")), 2)
		for _, tasks := range []uint32{6, 1} {
			w.must(w.ScaleJob(w.ctx, &pb.ScaleJobRequest{Name: "j", Tasks: tasks}))
			time.Sleep(5 * time.Second)
			w.expect("tasks", len(w.on("h1"))+len(w.on("h2")), tasks)
		}
		w.stop("j")
		w.expectJobs("j:stopped")
		w.expect("left", len(w.on("h1"))+len(w.on("h2"))+len(w.log.State().Vms), 0)
	})
}

func TestAJobStartsWholeOrNotAtAll(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1, h2 := twoEmptyHosts(w)
		w.do(func() { h2.FailsCreate = true })
		w.submit("j", 4, 1)
		w.expectJobs("j:failed")
		w.expectWords(w.log.State().Jobs["j"].Reason, "h2: no such kernel")
		w.expect("left", w.on("h1"), []string{})
		w.do(func() { w.expect("orders to h1, none of them to unpause", len(h1.Orders), 4) })
	})
}

func TestTasksGetOneYieldAcrossHosts(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addHost("h1", 1, "t0", "rival")
		h2 := w.addHost("h2", 1, "t1")
		time.Sleep(5 * time.Second)
		w.must(w.GroupJob(w.ctx, &pb.GroupJobRequest{Name: "j", Vms: []string{"t0", "t1"}}))
		time.Sleep(5 * time.Second)
		w.do(func() {
			w.expect("t1's yield", fmt.Sprintf("%.2f", h2.Directive.Assignment.Vms[guest("t1").Uuid].GetJobYield()), "0.50")
		})
	})
}

func TestARetriedOrDrySubmitMakesNoSecondJob(t *testing.T) {
	inWorld(t, "", func(w *world) {
		twoEmptyHosts(w)
		request := jobRequest("j", 2, 1)
		request.DryRun, request.RequestId = true, "once"
		w.must(w.SubmitJob(w.ctx, request))
		w.expectJobs("")
		request.DryRun = false
		w.must(w.SubmitJob(w.ctx, request))
		w.must(w.SubmitJob(w.ctx, request))
		w.refuses("exists")(w.SubmitJob(w.ctx, jobRequest("j", 2, 1)))
		w.expect("tasks", len(w.log.State().Vms), 2)
	})
}

func TestAdmissionGivesTheShortfall(t *testing.T) {
	inWorld(t, "yield_floor=0.8", func(w *world) {
		twoEmptyHosts(w)
		w.refuses("0.67, which is 0.13 below the floor")(w.SubmitJob(w.ctx, jobRequest("j", 6, 1)))
		w.refuses("even on an empty cluster")(w.SubmitJob(w.ctx, jobRequest("j", 1, 20)))
		w.must(w.PutQuota(w.ctx, &pb.PutQuotaRequest{Quota: &pb.Quota{Owner: "*", Tasks: 3}}))
		w.refuses("quota of 3 tasks by 1")(w.SubmitJob(w.ctx, jobRequest("j", 4, 1)))
		w.set("n_plus_one=true")
		w.refuses("N+1 would not hold")(w.SubmitJob(w.ctx, jobRequest("j", 2, 9)))
		greedy := jobRequest("j", 5, 1)
		greedy.Guarantee = 3
		w.refuses("has 1 vCPU")(w.SubmitJob(w.ctx, greedy))
		greedy.Guarantee = 1
		w.must(w.PutQuota(w.ctx, &pb.PutQuotaRequest{Quota: &pb.Quota{Owner: "*"}}))
		w.refuses("by 1.00 cores")(w.SubmitJob(w.ctx, greedy))
		w.must(w.PutQuota(w.ctx, &pb.PutQuotaRequest{Quota: &pb.Quota{Owner: "*", Tasks: 3}}))
		w.expectJobs("")

		w.submit("first", 2, 1)
		w.expectWords(w.submit("second", 2, 1).Reason, "quota of 3 tasks by 1")
		w.stop("first")
		w.expectJobs("first:stopped second:running")
	})
}

func TestAQuotaHoldsUnderAnotherSpellingOfItsOwner(t *testing.T) {
	inWorld(t, "", func(w *world) {
		twoEmptyHosts(w)
		w.must(w.PutQuota(w.ctx, &pb.PutQuotaRequest{Quota: &pb.Quota{Owner: "Root ", Tasks: 1}}))
		w.refuses("quota of 1 task")(w.SubmitJob(w.ctx, jobRequest("j", 2, 1)))
		w.must(w.PutQuota(w.ctx, &pb.PutQuotaRequest{Quota: &pb.Quota{Owner: "root", Tasks: 2}}))
		w.must(w.SubmitJob(w.ctx, jobRequest("j", 2, 1)))
	})
}

func TestNoTwoTasksWriteOneDisk(t *testing.T) {
	inWorld(t, "", func(w *world) {
		twoEmptyHosts(w)
		submit := func(name string, tasks uint32, disk string) (any, error) {
			request := jobRequest(name, tasks, 1)
			request.Config += "\ndisk=['" + disk + "']"
			return w.SubmitJob(w.ctx, request)
		}
		w.refuses("/srv/one.img")(submit("a", 2, "/srv/one.img,raw,xvda,w"))
		w.must(submit("a", 2, "/srv/{task}.img,raw,xvda,w"))
		w.refuses("/srv/1.img")(submit("before-a-runs", 1, "/srv/1.img,raw,xvda,w"))
		time.Sleep(5 * time.Second)
		w.refuses("/srv/1.img")(submit("while-a-runs", 1, "/srv/1.img,raw,xvda,r"))
	})
}

func TestSmallJobsDoNotStarveALargeOne(t *testing.T) {
	inWorld(t, hasty, func(w *world) {
		twoEmptyHosts(w)
		w.submit("early", 2, 6)
		w.submit("large", 2, 12)
		w.expectWords(w.submit("small", 1, 1).Reason, "large is ahead")
		w.stop("early")
		w.expectJobs("early:stopped large:running small:running")
	})
}

func TestAJobThatWaitsForAnOperatorHoldsNobodyUp(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addHost("h1", 8, "a", "b", "c")
		time.Sleep(5 * time.Second)
		w.submit("large", 1, 12)
		w.submit("small", 1, 1)
		w.expectJobs("large:queued small:running")
	})
}

func TestSubmittersAreHeldToTemplatesAndTheirOwnJobs(t *testing.T) {
	inWorld(t, "", func(w *world) {
		twoEmptyHosts(w)
		builds, tests := as(w.ctx, "builds", identity.Submitter), as(w.ctx, "tests", identity.Submitter)
		w.refuses("only administrators")(w.SubmitJob(builds, jobRequest("j", 1, 1)))
		w.must(w.PutTemplate(w.ctx, &pb.PutTemplateRequest{Template: &pb.Template{Name: "t", Config: jobRequest("", 1, 1).Config}}))
		w.refuses("cannot name a job")(w.SubmitJob(builds, &pb.SubmitJobRequest{Name: "../x", Tasks: 1, Template: "t"}))
		w.must(w.SubmitJob(builds, &pb.SubmitJobRequest{Name: "j", Tasks: 1, Template: "t"}))
		w.refuses("belongs to builds")(w.StopJob(tests, &pb.StopJobRequest{Name: "j"}))
		shown, err := w.GetJob(builds, &pb.GetJobRequest{Name: "j"})
		w.must(nil, err)
		w.expect("config", shown.Detail.Job.Config, "")
		w.must(w.StopJob(builds, &pb.StopJobRequest{Name: "j"}))
	})
}

// BenchmarkAdmission submits and commits a job of eight tasks, beside 20,000 VMs
// on 1,000 hosts that keep reporting, with a floor and N+1 to keep.
func BenchmarkAdmission(b *testing.B) {
	w := newWorld(b, "round_interval=1h yield_floor=0.1 n_plus_one=true stale_after=1h")
	for i := range 1000 {
		names := make([]string, 20)
		for j := range names {
			names[j] = fmt.Sprintf("vm-%d-%d", i, j)
		}
		h := w.addHost(fmt.Sprint("h", i), float64(14+i%9), names...)
		w.do(func() { h.Memory = 64 * gib })
	}
	for len(w.log.State().Hosts) < 1000 {
		time.Sleep(100 * time.Millisecond)
	}
	var took []time.Duration
	for b.Loop() {
		began := time.Now()
		request := jobRequest(fmt.Sprint("job", len(took)), 8, 2)
		request.NoQueue = true
		w.must(w.SubmitJob(w.ctx, request))
		took = append(took, time.Since(began))
	}
	slices.Sort(took)
	b.ReportMetric(took[len(took)/2].Seconds()*1000, "median-ms")
	b.ReportMetric(took[len(took)*95/100].Seconds()*1000, "p95-ms")
}

func TestSubmitsAtOnceCountEachOther(t *testing.T) {
	inWorld(t, "yield_floor=1", func(w *world) {
		twoEmptyHosts(w)
		var submits sync.WaitGroup
		for n := range 8 {
			submits.Go(func() {
				if _, err := w.SubmitJob(w.ctx, jobRequest(fmt.Sprint("j", n), 1, 1)); err != nil {
					t.Error(err)
				}
			})
		}
		submits.Wait()
		settle()
		w.expect("tasks and queued jobs", []int{len(w.on("h1")), len(w.on("h2")), int(w.overview().QueuedJobs)}, []int{2, 2, 4})
	})
}
