//go:build xen

package lab_test

import (
	"flag"
	"fmt"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/vcsched/vcsched/lab"
	"github.com/vcsched/vcsched/research/load"
)

var (
	rounds    = flag.Int("rounds", 6, "the alternating rounds in which the server's latency is measured")
	runLength = flag.Duration("run-length", 20*time.Second, "the length of each of their runs, for each page")
	// A switch between guests is so dear under emulation that one each millisecond can sink nginx under plain Xen too.
	rateLimit = flag.Duration("rate-limit", 10*time.Millisecond, "credit2's rate limit while the server is measured")
)

// heavyRounds is for the loads that leave a queue, which take minutes each.
const heavyRounds = 3

// The ways in which the host is run.
const plainXen, noSettings, asService = "", "auto", "service"

// dearPage costs several of a scheduler's time slices, as a page that is computed does.
// In dearestPage the cost of waking the guest hardly counts, so its load is in proportion to its rate.
const dearPage, dearestPage = "/work/256", "/work/1024"

var pages = []struct {
	name, path string
	rate       float64
}{{"small page", "/", 8}, {"dear page", dearPage, 4}}

// serverBench is nginx beside two busy guests on one core, under a real cluster whose agent has its default settings.
type serverBench struct {
	*cluster
	layout lab.Options
	host   *lab.Host
	way    string
	// cost is the CPU time of a request for dearestPage, in seconds.
	cost float64
}

func benchServer(b *testing.B, l *lab.Lab, layout lab.Options, rows *benchRows) {
	s := &serverBench{layout: layout, host: l.Hosts[0]}
	must(b, s.host.StartWebServer(b.Context(), nginx))
	defer func() { _ = s.host.DestroyGuests(b.Context()) }()
	s.cluster, s.way = startCluster(b, l, "--backend auto"), noSettings
	s.run(b, "set", "mode=caps", "round_interval=10s")
	s.runAs(b, plainXen)
	defer s.runAs(b, plainXen)
	if s.host.Scheduler == "credit2" {
		on(b, s.host, fmt.Sprint("xl sched-credit2 -s -r ", rateLimit.Microseconds()))
		defer on(b, s.host, "xl sched-credit2 -s -r 1000")
	}
	// The emulator is slow at first.
	s.load(b, dearestPage, 0, "10s", load.Phase{Rate: 3, For: 10 * time.Second})
	b.Run("alone", func(b *testing.B) {
		for _, page := range pages {
			got := load.Summarise(s.load(b, page.path, 0, "10s", load.Phase{Rate: page.rate, For: *runLength}))
			rows.add(page.name+", with no neighbours: p99 ms", got.P99, "", "median %.1f ms, of %d", got.Median, got.Requests)
		}
	})
	b.Run("capbench", func(b *testing.B) {
		b.Log("\n" + on(b, s.host, fmt.Sprintf("vcsched capbench %s --latency http://%s%s --rate 4 --hold 10s --caps 50,25,12 --out /mnt/%s",
			nginx.Name, nginx.Address, dearPage, s.host.Name)))
	})
	must(b, s.host.StartGuests(b.Context(), lab.Guest{Name: "a"}, lab.Guest{Name: "b"}))
	b.Run("queue", func(b *testing.B) { s.queue(b, rows) })
	b.Run("latency", func(b *testing.B) { s.latency(b, rows) })
	b.Run("overload", func(b *testing.B) { s.overload(b, rows) })
	b.Run("surge", func(b *testing.B) { s.surge(b, rows) })
}

func (s *serverBench) cpuTime(b *testing.B) float64 {
	seconds, err := strconv.ParseFloat(column(b, s.host, "xl list", 6, 5)[nginx.Name], 64)
	must(b, err)
	return seconds
}

func (s *serverBench) coresDuring(b *testing.B, work func()) float64 {
	before, began := s.cpuTime(b), time.Now()
	work()
	return (s.cpuTime(b) - before) / time.Since(began).Seconds()
}

// costOf returns the seconds of CPU that each request takes beyond what the idle guest does, and the requests.
func (s *serverBench) costOf(b *testing.B, page string, phase load.Phase) (float64, []load.Request) {
	var requests []load.Request
	began := time.Now()
	busy := s.coresDuring(b, func() { requests = s.load(b, page, 1, "10s", phase) })
	seconds := time.Since(began).Seconds()
	idle := s.coresDuring(b, func() { time.Sleep(5 * time.Second) })
	return (busy - idle) * seconds / float64(len(requests)), requests
}

func (s *serverBench) measureCost(b *testing.B) {
	s.cost, _ = s.costOf(b, dearestPage, load.Phase{Rate: 2, For: 12 * time.Second})
}

func (s *serverBench) load(b *testing.B, page string, seed int, timeout string, phases ...load.Phase) []load.Request {
	requests, err := loadNginx(s.Lab, page, seed, timeout, phases...)
	must(b, err)
	return requests
}

// runAs stops the agent for plain Xen. Otherwise it returns once the busy guests share.
func (s *serverBench) runAs(b *testing.B, way string) {
	from := s.way
	s.way = way
	if way == plainXen {
		if from != plainXen {
			must(b, s.agents[s.host].Stop(b.Context(), "TERM"))
		}
		return
	}
	s.retry(b, "vm", "set", nginx.Name, "--class", way)
	if from == plainXen {
		s.startAgent(b, s.host)
		time.Sleep(10 * time.Second) // it starts by reading every guest's configuration with xl
	}
	expectShared(b, s.host, "a", "b")
}

// latency sends the same requests in each way, round after round, and compares all of one way with all of plain Xen.
func (s *serverBench) latency(b *testing.B, rows *benchRows) {
	type series struct{ way, page string }
	runs, ways := map[series][][]load.Request{}, []string{plainXen, noSettings, asService}
	for round := range *rounds {
		for _, way := range ways {
			s.runAs(b, way)
			for _, page := range pages {
				key := series{way, page.name}
				runs[key] = append(runs[key], s.load(b, page.path, round, "10s", load.Phase{Rate: page.rate, For: *runLength}))
			}
		}
		slices.Reverse(ways) // so that a drift of the machine favours none
	}
	compare := func(key series, name string, figure func(load.Summary) float64, target float64) {
		ours, oursSpread := pooled(runs[key], figure)
		plain, plainSpread := pooled(runs[series{plainXen, key.page}], figure)
		rows.atMost(fmt.Sprintf("%s, %s: %s, of plain Xen's", key.page, key.way, name), ours/plain, target, "%s against %s", oursSpread, plainSpread)
	}
	median, p99 := func(s load.Summary) float64 { return s.Median }, func(s load.Summary) float64 { return s.P99 }
	for _, page := range pages {
		compare(series{noSettings, page.name}, "median", median, 1.1)
		compare(series{noSettings, page.name}, "p99", p99, 1.1)
		compare(series{asService, page.name}, "p99", p99, 0.7)
	}
}

// pooled returns a figure of all the runs together, and a text with its spread between them.
func pooled(runs [][]load.Request, figure func(load.Summary) float64) (value float64, spreadText string) {
	var each []float64
	for _, run := range runs {
		each = append(each, figure(load.Summarise(run)))
	}
	all := load.Summarise(slices.Concat(runs...))
	return figure(all), fmt.Sprintf("%.1f ms (runs %.0f to %.0f, %d of %d failed)", figure(all), slices.Min(each), slices.Max(each), all.Failed, all.Requests)
}

// overload asks for 0.55 cores. Plain Xen gives a third, and a service may take 0.87, so
// the emulator's speed can drift by half either way. Each round sizes the load afresh.
func (s *serverBench) overload(b *testing.B, rows *benchRows) {
	requests, cores := map[string][]load.Request{}, map[string][]float64{}
	for round := range heavyRounds {
		s.runAs(b, asService)
		s.measureCost(b)
		for _, way := range []string{asService, plainXen} {
			s.runAs(b, way)
			if round == 1 {
				s.restNeighbours(b)
			}
			cores[way] = append(cores[way], s.coresDuring(b, func() {
				requests[way] = append(requests[way], s.load(b, dearestPage, round, "5s", load.Phase{Rate: 0.55 / s.cost, For: 30 * time.Second})...)
			}))
			s.awaitRest(b)
		}
	}
	ours, plain := load.Summarise(requests[asService]), load.Summarise(requests[plainXen])
	rows.atMost("a service past its plain share: requests over 5 s", float64(ours.Failed), 0, "of %d, with a p99 of %.0f ms and %.2f cores; plain Xen fails %d, with %.2f",
		ours.Requests, ours.P99, cores[asService], plain.Failed, cores[plainXen])
}

// restNeighbours earns the busy guests grace for a whole load, so that they surge beside it and do not share.
func (s *serverBench) restNeighbours(b *testing.B) {
	setNeeds := func(need float64) {
		must(b, s.host.SetWork(b.Context(), "a", lab.Steady(need)))
		must(b, s.host.SetWork(b.Context(), "b", lab.Steady(need)))
	}
	setNeeds(0.01)
	time.Sleep(15 * time.Second)
	setNeeds(1)
}

func (s *serverBench) awaitRest(b *testing.B) {
	eventually(b, "nginx's queue to empty", func() error {
		got := load.Summarise(s.load(b, "/", 0, "1s", load.Phase{Rate: 10, For: time.Second}))
		return expect(got.Failed == 0, "%+v", got)
	})
}
