package sim

import (
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

// Truth is what only a simulation knows of one copy of a guest.
type Truth struct {
	ID     xenctl.DomainID
	UUID   string
	Name   string
	State  xenctl.DomainState
	Memory xenctl.Bytes
	Params xenctl.Params
	// Need is the cores that the guest asks for now, and Rate those that it gets.
	Need, Rate float64
	// Demand and Work are their integrals over the guest's life, on all its hosts.
	Demand, Work time.Duration
	Backlog      time.Duration
	// Target is the size that it was last told to have, and Uses the memory that it cannot do without.
	Target, Uses xenctl.Bytes
}

// Guests returns the truth about every domain but dom0, by rising id.
func (h *Host) Guests() []Truth {
	now := h.lock()
	defer h.mu.Unlock()
	guests := make([]Truth, 0, len(h.domains)-1)
	for _, d := range h.domains[1:] {
		l := d.after(now.Sub(h.since).Seconds())
		guests = append(guests, Truth{
			ID: d.id, UUID: d.UUID, Name: d.Name, State: d.state, Memory: d.Memory, Params: d.Params,
			Need: d.need, Rate: d.rate, Demand: seconds(l.Demand), Work: seconds(l.Work), Backlog: seconds(l.Backlog),
			Target: d.Target, Uses: d.Kernel.Uses,
		})
	}
	return guests
}

// Calls counts the hypercalls that a real host would have served.
type Calls struct {
	Reads  int
	Writes int
}

// Calls returns the counts so far.
func (h *Host) Calls() Calls {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.calls
}
