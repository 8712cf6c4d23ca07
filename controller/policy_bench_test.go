package controller_test

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vcsched/vcsched/controller/internal/planning"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// largePolicy has an entry for each of 1,000 groups of 20 VMs, which gives them a class. With restarts, N+1 must also check each VM's config.
// With rules as well, one in five keeps its VMs apart, and one in ten has preferred hosts.
func largePolicy(kind string) string {
	rules := kind == "rules"
	var text strings.Builder
	text.WriteString("vms:\n")
	for i := range 1000 {
		more := ""
		if kind != "classes" {
			more = fmt.Sprint(", restart_order: ", 1+i%3)
		}
		if rules && i%5 == 0 {
			more += fmt.Sprintf(", apart: app%d", i)
		} else if rules && i%10 == 1 {
			more += `, prefer: ["h*"]`
		}
		fmt.Fprintf(&text, "  - {match: \"app%d-*\", class: %s%s}\n", i, []string{"auto", "service", "auto", "batch"}[i%4], more)
	}
	return text.String()
}

// cpuTime is that of the whole process. It collects the garbage first, so that the work does not pay for what came before it.
func cpuTime(work func()) time.Duration {
	var before, after syscall.Rusage
	runtime.GC()
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &before)
	work()
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &after)
	return time.Duration(after.Utime.Nano() + after.Stime.Nano() - before.Utime.Nano() - before.Stime.Nano())
}

func median(times []time.Duration) float64 {
	slices.Sort(times)
	return times[len(times)/2].Seconds() * 1000
}

// BenchmarkPolicy applies 1,000 entries to 20,000 VMs on 1,000 hosts that had no policy, through the API and
// the log. It then plans rounds on the cluster with and without the policy, in turn.
func BenchmarkPolicy(b *testing.B) {
	for _, kind := range []string{"classes", "restarts", "rules"} {
		b.Run(kind, func(b *testing.B) {
			w := newWorld(b, "round_interval=1h stale_after=1h")
			for i := range 1000 {
				names := make([]string, 20)
				for j := range names {
					names[j] = fmt.Sprintf("app%d-%d", (i+37*j)%1000, j)
				}
				h := w.addHost(fmt.Sprint("h", i), float64(14+i%9), names...)
				w.do(func() { h.Memory = 64 * gib })
			}
			for len(w.log.State().Hosts) < 1000 || len(w.controller.Picture().Unheard()) > 0 {
				time.Sleep(100 * time.Millisecond)
			}
			without := w.controller.Picture()
			// Reports take the CPU of 1,000 hosts, and no decision needs a fresh one here.
			w.do(func() {
				for _, h := range w.fleet.Hosts() {
					h.Unheard = true
				}
			})
			request := &pb.ApplyPolicyRequest{Text: largePolicy(kind)}
			var took time.Duration
			applying := cpuTime(func() {
				began := time.Now()
				w.must(w.ApplyPolicy(w.ctx, request))
				took = time.Since(began)
			})
			with := w.controller.Picture()
			// The leader's own loops would take the CPU from the rounds.
			w.must(nil, w.log.Close())
			var plain, ruled []time.Duration
			for b.Loop() {
				plain = append(plain, cpuTime(func() { w.must(new(planning.Planner).Round(w.ctx, without.Again())) }))
				ruled = append(ruled, cpuTime(func() { w.must(new(planning.Planner).Round(w.ctx, with.Again())) }))
			}
			b.ReportMetric(took.Seconds()*1000, "apply-ms")
			b.ReportMetric(applying.Seconds()*1000, "apply-cpu-ms")
			b.ReportMetric(median(plain), "round-cpu-ms")
			b.ReportMetric(median(ruled)/median(plain), "round-ratio")
		})
	}
}
