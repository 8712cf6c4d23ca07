package xenctl

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"time"

	"github.com/vcsched/vcsched/xenctl/internal/privcmd"
)

// openPrivcmd trusts hypercalls only once they have told the same story as xl.
func openPrivcmd(ctx context.Context, slow *xlScheduler, host Host) (CPU, error) {
	conn, err := privcmd.Open(regexp.MustCompile(`^\d+\.\d+`).FindString(host.XenVersion))
	if err != nil {
		return nil, err
	}
	fast := &privcmdScheduler{conn: conn, xl: slow.xl, fixed: host}
	for range 3 { // dom0 may be ballooning, and pools changing
		if err = crossCheck(ctx, fast, slow, host); err == nil {
			return fast, nil
		}
	}
	conn.Close()
	return nil, err
}

// crossCheck reads every structure that the privcmd back end uses, and changes nothing.
// It looks at dom0 alone, which cannot come or go meanwhile.
func crossCheck(ctx context.Context, fast, slow CPU, want Host) error {
	got, err := fast.Host(ctx)
	if err != nil {
		return err
	}
	if got.TotalMemory>>20 != want.TotalMemory>>20 || got.FreeMemory > got.TotalMemory || !reflect.DeepEqual(got.Pools, want.Pools) {
		return disagreement("the host", got, want)
	}

	before, beforeErr := findDomain(ctx, fast, Dom0)
	listed, listErr := findDomain(ctx, slow, Dom0)
	vcpus, vcpusErr := fast.VCPUs(ctx, Dom0)
	after, afterErr := findDomain(ctx, fast, Dom0)
	if err := errors.Join(beforeErr, listErr, vcpusErr, afterErr); err != nil {
		return err
	}
	// xl prints tenths of a second, from a float32.
	rounding := 100*time.Millisecond + after.CPUTime>>22
	var sum time.Duration
	for _, v := range vcpus {
		sum += v.CPUTime
	}
	for _, used := range []time.Duration{listed.CPUTime, sum} {
		if used < before.CPUTime-rounding || used > after.CPUTime+rounding {
			return disagreement("dom0's CPU time", after.CPUTime, used)
		}
	}
	after.CPUTime, after.Memory = listed.CPUTime, after.Memory>>20<<20
	if after != listed {
		return disagreement("dom0", after, listed)
	}

	params, err := fast.Params(ctx, Dom0)
	if errors.Is(err, ErrNoCaps) {
		return nil
	}
	printed, printErr := slow.Params(ctx, Dom0)
	if err := errors.Join(err, printErr); err != nil {
		return err
	}
	if params != printed {
		return disagreement("dom0's weight and cap", params, printed)
	}
	return nil
}

func disagreement(subject string, got, want any) error {
	return fmt.Errorf("hypercalls and xl disagree about %s: %+v against %+v", subject, got, want)
}
