package record

import (
	"bytes"
	"context"
	"errors"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vcsched/vcsched/research/trace"
	"github.com/vcsched/vcsched/xenctl/sim"
)

func TestAHostsRecordReadsBackThroughAnOutageAndAReboot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		host := sim.New(sim.Config{})
		for name, need := range map[string]float64{"=cmd, \"x\"": 0.25, "web": 1.5} {
			if _, err := host.Start(sim.Guest{Name: name, Memory: 2 << 30, Workload: sim.Steady(need)}); err != nil {
				t.Fatal(err)
			}
		}
		calls, misses, read := 0, 0, Host(host)
		source := func(ctx context.Context) ([]Reading, error) {
			if calls++; calls == 4 {
				_ = host.Reboot(1)
				return nil, errors.New("xl hangs")
			}
			return read(ctx)
		}
		ctx, cancel := context.WithTimeout(t.Context(), 95*time.Second)
		defer cancel()
		var out bytes.Buffer
		rows, err := Write(ctx, &out, source, 10*time.Second, func(error) { misses++ })
		if err != nil || rows != 15 || misses != 1 || host.Calls().Writes != 0 || bytes.Contains(out.Bytes(), []byte(`,"=`)) {
			t.Fatalf("%d rows, %d misses, %v:\n%s", rows, misses, err, &out)
		}
		got, err := trace.Read("record", &out, trace.Options{})
		if err != nil {
			t.Fatal(err)
		}
		defer got.Close()
		if vms := got.VMs; len(vms) != 2 || vms[0].Name != "=cmd, \"x\"" || math.Abs(vms[0].Mean-0.25)+math.Abs(vms[1].Mean-1.5) > 0.002 || vms[1].Memory != 2<<30 || got.Step != 10*time.Second {
			t.Errorf("it reads as %+v", got)
		}
	})
}
