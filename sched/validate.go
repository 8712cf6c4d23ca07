package sched

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// These limits keep every sum and ratio within range.
const (
	maxNumber     = 1e9
	minPriority   = 1e-9
	maxTotalBytes = 1 << 61
)

// The range of a host's speed.
const (
	MinSpeed = 0.01
	MaxSpeed = 100
)

// MaxSpareHosts bounds [Problem.SpareHosts].
const MaxSpareHosts = 8

// validate checks each value on its own. Names are checked as they are indexed.
func (p *Problem) validate() error {
	if p.Budget != nil && *p.Budget < 0 {
		return fmt.Errorf("the budget is negative: %d bytes", *p.Budget)
	}
	if p.MaxMoves != nil && *p.MaxMoves < 0 {
		return fmt.Errorf("the limit on moves is negative: %d", *p.MaxMoves)
	}
	if err := cmp.Or(checkNumber("the minimum gain", p.MinGain), checkNumber("the noise", p.Noise)); err != nil {
		return err
	}
	switch {
	case p.SpareHosts < 0 || p.SpareHosts > MaxSpareHosts:
		return fmt.Errorf("the number of spare hosts is %d; it must be from 0 to %d", p.SpareHosts, MaxSpareHosts)
	case p.Scope < ForYield || p.Scope > ForRoom:
		return fmt.Errorf("unknown scope %d", p.Scope)
	case p.Sharing < SharingProtective || p.Sharing > SharingEqual:
		return fmt.Errorf("unknown way of sharing %d", p.Sharing)
	}
	var capacity, memory, cost Bytes
	for i, h := range p.Hosts {
		if h.Name == "" {
			return fmt.Errorf("host number %d has no name", i+1)
		}
		if err := h.validate(&capacity); err != nil {
			return fmt.Errorf("host %q: %w", h.Name, err)
		}
	}
	for i := range p.VMs {
		v := &p.VMs[i]
		if v.Name == "" {
			return fmt.Errorf("VM number %d has no name", i+1)
		}
		if err := v.validate(&memory, &cost); err != nil {
			return fmt.Errorf("VM %q: %w", v.Name, err)
		}
	}
	if p.ExactNames {
		return nil
	}
	return p.CheckNames()
}

// Validate returns an error if one of the host's values would make a problem invalid.
// It does not look at the name.
func (h Host) Validate() error { return h.validate(new(Bytes)) }

func (h Host) validate(capacity *Bytes) error {
	if h.State < Up || h.State > Down {
		return fmt.Errorf("unknown state %d", h.State)
	}
	if inRange := h.speed() >= MinSpeed && h.speed() <= MaxSpeed; !inRange {
		return fmt.Errorf("the speed is %g; it must be from %v to %v", h.Speed, MinSpeed, MaxSpeed)
	}
	return cmp.Or(checkNumber("CPU", float64(h.CPU)), addBytes("memory", h.Memory, capacity))
}

// Validate returns an error if one of the VM's values would make a problem invalid.
// It does not look at the names of the VM and its hosts.
func (v VM) Validate() error { return v.validate(new(Bytes), new(Bytes)) }

func (v *VM) validate(memory, cost *Bytes) error {
	switch {
	case slices.Contains(v.Apart, "") || slices.Contains(v.ApartZones, "") || slices.Contains(v.SoftApart, "") || slices.Contains(v.SoftApartZones, ""):
		return errors.New("an apart group has no name")
	case v.Priority > 0 && v.Priority < minPriority:
		return fmt.Errorf("the priority is %g; the least is %g", v.Priority, minPriority)
	case v.MinMemory < 0 || v.MinMemory > max(v.Memory, 0):
		return fmt.Errorf("the least memory is %d bytes; it must be from 0 to its memory, %s", v.MinMemory, size(v.Memory))
	case v.Class < ClassDefault || v.Class > ClassBatch:
		return fmt.Errorf("unknown class %d", v.Class)
	}
	return cmp.Or(
		checkNumber("the need", float64(v.Need)),
		checkNumber("the guarantee", float64(v.Guarantee)),
		checkNumber("the priority", v.Priority),
		checkNumber("the weight", v.Weight),
		checkNumber("the number of vCPUs", float64(v.VCPUs)),
		addBytes("memory", v.Memory, memory),
		addBytes("the cost of a move", v.MoveCost, cost))
}

func checkNumber(what string, x float64) error {
	if x >= 0 && x <= maxNumber {
		return nil
	}
	return fmt.Errorf("%s is %g; it must be from 0 to %g", what, x, maxNumber)
}

func addBytes(what string, b Bytes, total *Bytes) error {
	switch {
	case b < 0:
		return fmt.Errorf("%s is negative: %d bytes", what, b)
	case b > maxTotalBytes-*total:
		return fmt.Errorf("%s takes the cluster's total past %s", what, size(maxTotalBytes))
	}
	*total += b
	return nil
}
