//go:build xen

package lab_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vcsched/vcsched/lab"
	"github.com/vcsched/vcsched/research/load"
)

const loadGenerator = "github.com/vcsched/vcsched/lab/cmd/load"

var nginx = lab.WebServer{Name: "nginx", Address: "192.0.2.110"}

// loadNginx sends requests from outside the hosts. The lab must have loadGenerator installed.
func loadNginx(l *lab.Lab, page string, seed int, timeout string, phases ...load.Phase) (requests []load.Request, err error) {
	args := []string{"-json", "-seed", fmt.Sprint(seed), "-timeout", timeout, "http://" + nginx.Address + page}
	for _, phase := range phases {
		args = append(args, fmt.Sprintf("%g:%v", phase.Rate, phase.For))
	}
	output, err := l.Output(exec.Command(filepath.Join(l.Share, "bin", "load"), args...))
	if err != nil {
		return nil, err
	}
	return requests, json.Unmarshal([]byte(output), &requests)
}

// keepLoading sends nginx a light load until stop is called.
func keepLoading(t *testing.T, l *lab.Lab) (stop func() []load.Request) {
	ctx, cancel := context.WithCancel(t.Context())
	var all []load.Request
	var loading errgroup.Group
	loading.Go(func() error {
		for seed := 0; ctx.Err() == nil; seed++ {
			requests, err := loadNginx(l, "/", seed, "2m", load.Phase{Rate: 1, For: 5 * time.Second})
			if err != nil {
				return err
			}
			all = append(all, requests...)
		}
		return nil
	})
	t.Cleanup(func() { cancel(); _ = loading.Wait() })
	return func() []load.Request {
		cancel()
		must(t, loading.Wait())
		return all
	}
}
