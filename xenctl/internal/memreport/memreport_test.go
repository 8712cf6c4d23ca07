package memreport

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// meminfo is that of a guest of 1,000,000 KiB.
type meminfo struct{ available atomic.Int64 }

func (m *meminfo) ReadAt(p []byte, at int64) (int, error) {
	return strings.NewReader(fmt.Sprintf("MemTotal:        1000000 kB\nMemFree:           5 kB\nMemAvailable:  %d kB\n", m.available.Load())).ReadAt(p, at)
}

func TestNewsIsWrittenAtOnceAndTheRestWithTheHeartbeat(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var memory meminfo
		var written []string
		began := time.Now()
		r := Reporter{
			Meminfo: &memory, Pressure: strings.NewReader("some avg10=12.34 avg60=0.00 avg300=0.00 total=1\nfull avg10=1.00 avg60=0.00\n"),
			Ticks: time.Tick(SamplePeriod),
			Write: func(_ context.Context, value string) error {
				written = append(written, fmt.Sprint(time.Since(began), " ", value))
				return nil
			},
		}
		memory.available.Store(700_000)
		time.AfterFunc(1100*time.Millisecond, func() { memory.available.Store(600_000) })
		time.AfterFunc(2100*time.Millisecond, func() { memory.available.Store(599_000) })
		ctx, cancel := context.WithTimeout(t.Context(), 7100*time.Millisecond)
		defer cancel()
		err := r.Run(ctx)
		want := "0s 1 1 300000 700000 1234; 1.5s 1 2 400000 600000 1234; 6.5s 1 3 401000 599000 1234; 7.1s "
		if got := strings.Join(written, "; "); err != nil || got != want {
			t.Errorf("it ended with %v, and wrote\n%q, not\n%q", err, got, want)
		}
	})
}

func TestFailuresAreTold(t *testing.T) {
	r := Reporter{Meminfo: strings.NewReader("MemTotal: 5 kB\n"), Write: func(context.Context, string) error { return errors.New("EACCES") }}
	if err := r.Run(t.Context()); err == nil || !strings.Contains(err.Error(), "MemAvailable") {
		t.Errorf("with an old kernel: %v", err)
	}
	r.Meminfo = new(meminfo)
	if err := r.Run(t.Context()); err == nil || err.Error() != "EACCES" {
		t.Errorf("with a store that refuses: %v", err)
	}
}

func TestParse(t *testing.T) {
	if r, ok := Parse("1 7 300 700 25 more"); !ok || r != (Report{7, 300, 700, 25}) {
		t.Errorf("read as %v", r)
	}
	for _, text := range []string{"", "2 7 300 700 25", "1 0 300 700 25", "1 7 -3 700 25", "1 7 300 700", "1 7 300 700 10001", "1 7 1099511627776 1 0", "1 7 NaN 1 0"} {
		if r, ok := Parse(text); ok || r != (Report{}) {
			t.Errorf("%q is read as %v", text, r)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("1 7 300 700 25")
	f.Fuzz(func(t *testing.T, text string) {
		if r, ok := Parse(text); ok {
			if again, _ := Parse(r.String()); again != r || r.TotalKiB() >= 1<<41 {
				t.Errorf("%q is read as %v, and then as %v", text, r, again)
			}
		}
	})
}
