package wait

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 150*time.Second)
		defer cancel()
		lingering, stop := Linger(ctx, time.Second)
		defer stop()
		bell := NewBell()
		bell.Ring()
		bell.Ring()
		for _, step := range []struct {
			name string
			wait func() bool
			took time.Duration
			goOn bool
		}{
			{"a sleep", func() bool { return Sleep(ctx, time.Minute) }, time.Minute, true},
			{"an earlier ring", func() bool { return bell.Wait(ctx, time.Minute) }, 0, true},
			{"two rings count as one", func() bool { return bell.Wait(ctx, time.Minute) }, time.Minute, true},
			{"the context ends", func() bool { return Sleep(ctx, time.Minute) }, 30 * time.Second, false},
			{"a lingering one ends later", func() bool { return Sleep(lingering, time.Minute) }, time.Second, false},
		} {
			began := time.Now()
			goOn := step.wait()
			if took := time.Since(began); goOn != step.goOn || took != step.took {
				t.Errorf("%s: %v after %v, want %v after %v", step.name, goOn, took, step.goOn, step.took)
			}
		}
	})
}
