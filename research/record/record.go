// Package record writes a trace of live VMs, in the CSV that package trace reads. It changes nothing on them.
package record

import (
	"context"
	"io"
	"math"
	"time"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/research/chart"
)

// Reading is one VM at one moment.
type Reading struct {
	Name, UUID, Host string
	// Need and Use are in cores. Yield is NaN where it is not known.
	Need, Use, Yield float64
	Memory           int64
	// Cap is in percent of a core, and 0 is none.
	Cap, Weight uint32
	// MovingTo is the target of a move that has not ended.
	MovingTo string
	Moves
}

// Moves are those of a VM that have ended since its last reading.
type Moves struct {
	// Done counts those that succeeded, the last of which was From a host.
	Done int
	From string
	// Sent is the bytes that they all put on the network, and Copied the same before compression.
	Sent, Copied int64
}

// Source reads the running VMs.
type Source func(context.Context) ([]Reading, error)

// Write adds the source's readings at each interval until the context ends, and returns how many
// there were. Each batch is written whole, so the trace is good wherever it stops. A source that
// fails at once is an error. Later it leaves a gap, of which missed is told.
func Write(ctx context.Context, w io.Writer, source Source, interval time.Duration, missed func(error)) (rows int, err error) {
	table := chart.Table{{
		"time", "vm", "need_cores", "memory_mib", "host", "use_cores", "yield", "cap_percent", "weight",
		"moving_to", "moves", "moved_from", "sent_bytes", "copied_bytes", "uuid",
	}}
	for first := true; ; first = false {
		now := time.Now()
		readings, err := source(ctx)
		switch {
		case err != nil && ctx.Err() != nil:
			return rows, nil
		case err != nil && first:
			return 0, err
		case err != nil:
			missed(err)
		}
		for _, r := range readings {
			table.Row(now.UTC().Format(time.RFC3339), r.Name, rounded(r.Need), r.Memory/units.MiB, r.Host, rounded(r.Use), rounded(r.Yield), r.Cap, r.Weight,
				r.MovingTo, r.Done, r.From, r.Sent, r.Copied, r.UUID)
		}
		if err := table.WriteCSV(w); err != nil {
			return rows, err
		}
		rows, table = rows+len(readings), nil
		if !wait.Sleep(ctx, time.Until(now.Add(interval))) {
			return rows, nil
		}
	}
}

func rounded(value float64) float64 { return math.Round(1000*value) / 1000 }
