package model

import (
	"slices"
	"strings"
	"time"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/decide/compat"
)

// WhyHeld says why the planner may not move a VM now.
func WhyHeld(p *picture.Picture, vm *picture.VM) *reason.Reason {
	if why := p.WhyImmovable(vm); why != nil {
		return why
	}
	exempt := vm.Host.Draining() && vm.Host.Record.IgnoreBudget
	if budget := p.Settings.GetBudget(); budget >= 0 && vm.MoveCost() > budget && !exempt {
		return reason.OverBudget.With(reason.Size(vm.MoveCost()), reason.Size(budget))
	}
	if vm.Record == nil {
		return nil
	}
	switch rest := (vm.Record.CooldownUntil.AsDuration() - p.Now); {
	case rest > 0 && vm.Record.Failures > 0:
		return reason.Resting.With(rest.Round(time.Second))
	case rest > 0 && !vm.Host.Draining():
		return reason.Cooling.With(rest.Round(time.Second))
	}
	return nil
}

// obstacles finds the hosts to which a guest may not move. Hosts with the same facts
// form a kind, so that the work grows with the kinds and not with hosts times guests.
type obstacles struct {
	picture *picture.Picture
	kindOf  map[*picture.Host]int
	kinds   [][]*picture.Host
	known   map[demand][]string
	broken  map[string][]string
	// named lists the hosts of each guest's name, which xl wants unique on a host.
	named map[string][]string
}

// demand is all that decides where a guest is safe.
type demand struct {
	kind            int
	bridges, shares string
}

func newObstacles(p *picture.Picture) *obstacles {
	o := &obstacles{
		picture: p, kindOf: map[*picture.Host]int{}, known: map[demand][]string{},
		broken: p.BrokenLinks(), named: map[string][]string{},
	}
	index := map[string]int{}
	for _, host := range p.Hosts {
		if host.Report == nil {
			continue
		}
		signature := compat.Kind(host.Report.Facts)
		kind, seen := index[signature]
		if !seen {
			kind, index[signature] = len(o.kinds), len(o.kinds)
			o.kinds = append(o.kinds, nil)
		}
		o.kindOf[host], o.kinds[kind] = kind, append(o.kinds[kind], host)
	}
	for _, vm := range p.VMs() {
		if name := vm.Report.GetName(); name != vm.Name {
			o.named[name] = append(o.named[name], vm.HostName())
		}
	}
	return o
}

// incompatible returns a slice that guests with the same demand share.
func (o *obstacles) incompatible(vm *picture.VM) []string {
	facts := vm.Report.GetFacts()
	wants := demand{kind: o.kindOf[vm.Host], bridges: strings.Join(facts.GetBridges(), "\x00")}
	for _, disk := range facts.GetDisks() {
		wants.shares += disk.Share + "\x00"
	}
	names, known := o.known[wants]
	if !known {
		for _, kind := range o.kinds {
			if picture.WhyUnsafe(facts, vm.Host, kind[0]) != nil {
				for _, host := range kind {
					names = append(names, host.Name)
				}
			}
		}
		o.known[wants] = names
	}
	return names
}

// avoid adds the hosts that recent failures and namesakes rule out.
func (o *obstacles) avoid(vm *picture.VM) []string {
	more := slices.Concat(o.broken[vm.Host.Name], o.named[vm.Report.Name])
	if vm.Record.GetAvoidUntil().AsDuration() > o.picture.Now {
		more = append(more, vm.Record.Avoid)
	}
	if len(more) == 0 {
		return o.incompatible(vm)
	}
	return append(more, o.incompatible(vm)...)
}
