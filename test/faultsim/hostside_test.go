package faultsim

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// This file judges what is done to hosts: what their agents take and build, their disks and their power.

const (
	ordersOnce invariant = "no order runs twice"
	newestWins invariant = "no agent goes back to an older directive"
	oneWriter  invariant = "never two writers on a disk"
	writesKept invariant = "no completed write is lost"
	ownDisks   invariant = "a VM is started again on the disks that it last had"
	powerKept  invariant = "no host is fenced while it answers"

	// answerNotice is how long a host must have been in reach for a leader to know, and for a fence under way to end.
	answerNotice = 20 * time.Second
)

func (j *judge) sawAccepted(h *host, last, next *pb.Directive) {
	if cmp.Or(cmp.Compare(next.Term, last.GetTerm()), cmp.Compare(next.Revision, last.GetRevision())) < 0 {
		j.broken(newestWins, "%s took term %d, revision %d after term %d, revision %d", h.name, next.Term, next.Revision, last.Term, last.Revision)
	}
}

// sawCreate judges a guest that an agent is about to build.
func (j *judge) sawCreate(h *host, config string) {
	h.hostMu.Lock()
	orders := slices.DeleteFunc(slices.Clone(h.accepted.GetOrders()), func(o *pb.Order) bool { return o.Config != config })
	again := len(orders) > 0 && !slices.ContainsFunc(orders, func(o *pb.Order) bool { return !h.done[o.Id] })
	h.hostMu.Unlock()
	if again {
		j.broken(ordersOnce, "%s ran order %d again", h.name, orders[0].Id)
	}
	guest, _ := parseConfig(config)
	j.mu.Lock()
	defer j.mu.Unlock()
	var disks []string
	for _, disk := range guest.Config.Disks {
		disks = append(disks, disk.ID)
	}
	if had := j.vm(guest.UUID).disks; len(had) > 0 && !slices.Equal(had, slices.Sorted(slices.Values(disks))) {
		j.breach(ownDisks, "%s last ran on %q, and is built on %q", guest.Name, had, disks)
	}
}

// write is the last one that a disk's guest saw completed.
type write struct {
	value uint64
	on    *host
}

// useDisks has each running guest read back what it last wrote, and write again.
func (j *judge) useDisks(all []copyAt) {
	writers := map[string]copyAt{}
	for _, c := range all {
		if c.State != xenctl.Running {
			continue
		}
		values, _ := c.host.xen.ReadDisks(c.ID)
		j.vm(c.UUID).disks = slices.Sorted(maps.Keys(values))
		for disk, value := range sorted(values) {
			if other, taken := writers[disk]; taken {
				j.breach(oneWriter, "%s on %s and %s on %s write %s", c.Name, c.host.name, other.Name, other.host.name, disk)
			} else if last, known := j.writes[disk]; known && value != last.value {
				j.breach(writesKept, "%s on %s reads %d from %s, after it wrote %d on %s", c.Name, c.host.name, value, disk, last.value, last.on.name)
			}
			writers[disk] = c
		}
		j.written++
		switch err := c.host.xen.WriteDisk(c.ID, j.written); {
		case err == nil:
			for disk := range values {
				j.writes[disk] = write{j.written, c.host}
			}
		case !errors.Is(err, sim.ErrFrozen) && !errors.Is(err, xenctl.ErrNoDomain):
			j.breach(onePrimary, "%s on %s: %v", c.Name, c.host.name, err)
		}
	}
}

// watchReach notes since when each host has had power, and a way to and from each controller.
func (j *judge) watchReach() {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, h := range j.w.hosts {
		for _, c := range j.w.controllers {
			if l := (link{c.name, h.name}); h.powered().Err() != nil || !j.w.network.open(l) || !j.w.network.open(link{h.name, c.name}) {
				j.outOfReach[l] = time.Now()
			}
		}
	}
}

// sawFence judges a controller that is about to cut a host's power.
func (j *judge) sawFence(ctx context.Context, by string, h *host) {
	j.watchReach()
	j.mu.Lock()
	defer j.mu.Unlock()
	if time.Since(j.outOfReach[link{by, h.name}]) > answerNotice && ctx.Err() == nil {
		j.breach(powerKept, "%s cuts the power of %s", by, h.name)
	}
}
