package capbench

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// cappedServer answers one request at a time, each after 20 ms of the CPU that its guest's cap allows.
type cappedServer struct {
	host *sim.Host
	turn chan struct{}
}

func (s cappedServer) RoundTrip(request *http.Request) (*http.Response, error) {
	s.turn <- struct{}{}
	defer func() { <-s.turn }()
	cost := 20 * time.Millisecond
	if percent := s.host.Guests()[0].Params.Cap; percent != xenctl.NoCap {
		cost = cost * 100 / time.Duration(percent)
	}
	time.Sleep(cost)
	return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody}, request.Context().Err()
}

func latencyConfig(t *testing.T) (Config, *sim.Host) {
	host := sim.New(sim.Config{})
	if _, err := host.Start(sim.Guest{Name: "web", Workload: sim.Steady(0.2)}); err != nil {
		t.Fatal(err)
	}
	server := &Server{URL: "http://127.0.0.1/", Rate: 10, Transport: cappedServer{host, make(chan struct{}, 1)}}
	return Config{Hypervisor: host, Guests: []string{"web"}, Repeats: 2, Hold: time.Minute, Server: server}, host
}

func TestLatencyRisesAsTheCapNearsTheUse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config, host := latencyConfig(t)
		result, err := Latency(t.Context(), config)
		if err != nil {
			t.Fatal(err)
		}
		for i, want := range []int{0, 80, 40, 30, 24, 20, 16} {
			if step := result.Latency[i]; step.Cap != want || i > 0 && step.Median <= result.Latency[i-1].Median {
				t.Errorf("step %d is %+v", i, step)
			}
		}
		// A minute at four fifths of its need leaves 2.4 s of work, which takes 3 s beside the load.
		if free, last := result.Latency[0], result.Latency[6]; free.Median != 20 || *last.Recovery < 1500 || *last.Recovery > 5000 || *result.Latency[1].Recovery > 500 {
			t.Errorf("uncapped %+v; at last %+v, with a recovery of %v", free, last, *last.Recovery)
		}
		var table strings.Builder
		paths, err := result.Save(t.TempDir())
		if err != nil || len(paths) != 3 || result.WriteTable(&table) != nil || !strings.Contains(table.String(), "none  20%") {
			t.Errorf("saved %v, %v, and printed:\n%s", paths, err, &table)
		}
		if params := host.Guests()[0].Params; params.Cap != xenctl.NoCap {
			t.Errorf("it is left with %+v", params)
		}
	})
}

func TestAnInterruptedLatencyRunLiftsTheCap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config, host := latencyConfig(t)
		ctx, cancel := context.WithTimeout(t.Context(), 90*time.Second)
		defer cancel()
		if _, err := Latency(ctx, config); err == nil || host.Guests()[0].Params.Cap != xenctl.NoCap {
			t.Errorf("%v, and it is left with %+v", err, host.Guests()[0].Params)
		}
		config.Server.Caps = []int{50, 150}
		if _, err := Latency(t.Context(), config); err == nil || !strings.Contains(err.Error(), "may use only 100") {
			t.Errorf("a cap past its vCPUs gives %v", err)
		}
	})
}
