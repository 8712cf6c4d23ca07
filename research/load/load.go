// Package load sends a web server requests at random times, whether or not it keeps up.
//
// That is an open loop, as a crowd of users makes. A client that waits for each answer
// before it asks again eases off just when the server stalls, and so hides the stall.
// For the same reason a request is timed from when it was due, not from when it was sent.
package load

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
)

const (
	// MaxRate is the most requests a second.
	MaxRate = 1000
	// maxOpen bounds the requests under way. One that comes due beyond it fails.
	maxOpen = 900
	// maxBody is how much of an answer is read.
	maxBody = 16 << 20
)

// Phase is a time with one mean rate, in requests a second.
type Phase struct {
	Rate float64
	For  time.Duration
}

// Request is one request's fate.
type Request struct {
	// At is when it was due, from the start.
	At time.Duration
	// Latency is the whole timeout for one that Failed, so that failures never flatter a quantile.
	Latency time.Duration
	Failed  bool
}

// Client loads one URL. It follows no redirect and uses no proxy.
type Client struct {
	url  string
	http *http.Client
}

// NewClient returns a client whose requests fail after the timeout. The transport may be nil.
func NewClient(address string, timeout time.Duration, transport http.RoundTripper) (*Client, error) {
	parsed, err := url.Parse(address)
	if err != nil || parsed.Host == "" || parsed.Scheme != "http" && parsed.Scheme != "https" {
		return nil, fmt.Errorf("%q is not a URL like http://192.0.2.1/", address)
	}
	if transport == nil {
		transport = &http.Transport{MaxIdleConnsPerHost: 8}
	}
	return &Client{address, &http.Client{
		Timeout:       timeout,
		Transport:     transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// Get makes one request, and reads the answer. A status from 400 up is an error.
func (c *Client) Get(ctx context.Context) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, c.url, nil)
	if err != nil {
		return err
	}
	// As browsers do. Asking for it by hand also spares us the unpacking.
	request.Header.Set("Accept-Encoding", "gzip")
	response, err := c.http.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode >= http.StatusBadRequest {
		return fmt.Errorf("%s answers with status %d", request.URL.Redacted(), response.StatusCode)
	}
	_, err = io.Copy(io.Discard, io.LimitReader(response.Body, maxBody))
	return err
}

// Run sends the phases' requests, and returns them in order once all have ended.
// One seed gives the same times in every run. When ctx ends, no more are sent.
func (c *Client) Run(ctx context.Context, seed uint64, phases ...Phase) []Request {
	defer c.http.CloseIdleConnections()
	requests, open := schedule(seed, phases), make(chan struct{}, maxOpen)
	var sending sync.WaitGroup
	defer sending.Wait()
	began := time.Now()
	for i := range requests {
		request, due := &requests[i], began.Add(requests[i].At)
		if !wait.Sleep(ctx, time.Until(due)) {
			return requests[:i]
		}
		request.Latency, request.Failed = c.http.Timeout, true
		select {
		case open <- struct{}{}:
			sending.Go(func() {
				if c.Get(ctx) == nil {
					request.Latency, request.Failed = time.Since(due), false
				}
				<-open
			})
		default:
		}
	}
	return requests
}

// schedule draws the arrivals of a Poisson process.
func schedule(seed uint64, phases []Phase) (requests []Request) {
	random, start := rand.New(rand.NewPCG(seed, 0)), time.Duration(0)
	for _, phase := range phases {
		gap := func() float64 { return random.ExpFloat64() / min(phase.Rate, MaxRate) }
		for at := gap(); phase.Rate > 0 && at < phase.For.Seconds(); at += gap() {
			requests = append(requests, Request{At: start + time.Duration(at*float64(time.Second))})
		}
		start += phase.For
	}
	return requests
}
