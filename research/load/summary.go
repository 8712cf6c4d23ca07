package load

import (
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/stats"
)

// Summary describes some requests. Its times are in milliseconds, and zero if there were none.
type Summary struct {
	Requests int     `json:"requests"`
	Failed   int     `json:"failed"`
	Median   float64 `json:"median_ms"`
	P95      float64 `json:"p95_ms"`
	P99      float64 `json:"p99_ms"`
}

// Summarise describes requests.
func Summarise(requests []Request) Summary {
	s := Summary{Requests: len(requests)}
	if len(requests) == 0 {
		return s
	}
	latencies := make([]float64, len(requests))
	for i, r := range requests {
		latencies[i] = float64(r.Latency) / float64(time.Millisecond)
		if r.Failed {
			s.Failed++
		}
	}
	slices.Sort(latencies)
	s.Median, s.P95, s.P99 = stats.Quantile(latencies, 0.5), stats.Quantile(latencies, 0.95), stats.Quantile(latencies, 0.99)
	return s
}

// Between returns the requests that were due from one time until another.
func Between(requests []Request, from, to time.Duration) []Request {
	return slices.DeleteFunc(slices.Clone(requests), func(r Request) bool { return r.At < from || r.At >= to })
}

// Recovery is how long after a time the server had caught up: it is when the first request came
// that began three in a row answered within the usual latency. It is false if none did.
func Recovery(requests []Request, after, usual time.Duration) (time.Duration, bool) {
	const inARow = 3
	run := 0
	for i, r := range requests {
		run++
		if r.At < after || r.Failed || r.Latency > usual {
			run = 0
		}
		if run == inARow {
			return requests[i+1-inARow].At - after, true
		}
	}
	return 0, false
}
