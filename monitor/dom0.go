package monitor

import (
	"context"
	"fmt"
	"time"

	"github.com/shirou/gopsutil/v3/mem"

	"github.com/vcsched/vcsched/xenctl"
)

// Dom0Memory returns the memory of the machine that this process runs on. In
// dom0 that says nothing of the guests.
func Dom0Memory(ctx context.Context) (xenctl.GuestMemory, error) {
	memory, err := mem.VirtualMemoryWithContext(ctx)
	if err != nil {
		return xenctl.GuestMemory{}, fmt.Errorf("reading dom0's memory: %w", err)
	}
	return xenctl.GuestMemory{Total: xenctl.Bytes(memory.Total), Available: xenctl.Bytes(memory.Available)}, nil
}

const (
	// quietTraffic, in bytes a second, costs dom0 too little CPU to count.
	quietTraffic = 64 << 10
	recentTime   = 2 * time.Second
	usualTime    = 30 * time.Second
)

// Dom0Load follows the CPU that dom0 takes, as the hypervisor counts it. That
// includes its work for the guests' network traffic. The zero value is ready.
type Dom0Load struct{ recent, usual, quiet Smoother }

// Add takes in dom0's use in cores, and the guests' traffic in bytes a second, over some time.
func (l *Dom0Load) Add(use, traffic float64, held time.Duration) {
	l.recent.Add(use, held, recentTime)
	l.usual.Add(use, held, usualTime)
	if traffic < quietTraffic {
		l.quiet.Add(use, held, usualTime)
	}
}

// Recent is dom0's use over the last seconds, for dividing the host.
func (l *Dom0Load) Recent() float64 { return l.recent.Mean }

// Usual is its use over the last half minute, for placement.
func (l *Dom0Load) Usual() float64 { return l.usual.Mean }

// Network is the part of Usual beyond what dom0 uses while the guests' links are quiet.
func (l *Dom0Load) Network() float64 { return max(0, l.usual.Mean-l.quiet.Mean) }
