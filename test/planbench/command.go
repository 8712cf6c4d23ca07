package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/vcsched/vcsched/internal/stats"
)

// An outcome is one run of "vcsched plan", from the start of the process to its end.
type outcome struct {
	// MinYield is 0 if there is no placement.
	MinYield      float64 `json:"min_yield"`
	Bound         float64 `json:"bound"`
	AvgYield      float64 `json:"avg_yield"`
	MigratedBytes int64   `json:"migrated_bytes"`
	Stuck         []struct{}
	// took is by the clock. busy is CPU time, which other work on the machine disturbs less.
	took, busy time.Duration
	// peakBytes is resident memory. Linux counts it as at least this process's own peak.
	peakBytes int64
}

const exitNoPlacement = 3

func (b *bench) plan(ctx context.Context, problem []byte, algorithm string) (o outcome, err error) {
	file := b.path("problem.json")
	if err := os.WriteFile(file, problem, 0o600); err != nil {
		return o, err
	}
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, b.vcsched, "plan", file, "--algorithm", algorithm, "-o", "json")
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	start := time.Now()
	err = cmd.Run()
	o.took = time.Since(start)
	if state := cmd.ProcessState; state != nil {
		o.busy = state.UserTime() + state.SystemTime()
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == exitNoPlacement {
		return o, nil
	}
	if err != nil {
		return o, fmt.Errorf("%s plan: %w: %s", b.vcsched, err, stderr.Bytes())
	}
	if usage, ok := cmd.ProcessState.SysUsage().(*syscall.Rusage); ok {
		o.peakBytes = usage.Maxrss
		if runtime.GOOS != "darwin" {
			o.peakBytes *= 1024
		}
	}
	return o, json.Unmarshal(stdout.Bytes(), &o)
}

// forgetOwnPeak keeps what it took to make a problem from being counted as the memory of the process that plans it.
func forgetOwnPeak() {
	debug.FreeOSMemory()
	// Other systems have neither the file nor the fault.
	_ = os.WriteFile("/proc/self/clear_refs", []byte("5"), 0)
}

func percent(share float64) string { return fmt.Sprintf("%.2f%%", 100*share) }

func (o outcome) times() string { return fmt.Sprintf("%s (CPU %s)", millis(o.took), millis(o.busy)) }

// medianTimes returns the first outcome, with the median of each time.
func medianTimes(outcomes []outcome) outcome {
	var took, busy []time.Duration
	for _, o := range outcomes {
		took, busy = append(took, o.took), append(busy, o.busy)
	}
	o := outcomes[0]
	o.took, o.busy = stats.Median(took), stats.Median(busy)
	return o
}

// worse has the larger of each cost.
func (o outcome) worse(other outcome) outcome {
	return outcome{took: max(o.took, other.took), busy: max(o.busy, other.busy), peakBytes: max(o.peakBytes, other.peakBytes)}
}

func millis(d time.Duration) string { return fmt.Sprintf("%d ms", d.Milliseconds()) }
