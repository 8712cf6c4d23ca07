package faultsim

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// This file has libvirt and DRBD, which two seeds with a storm in five have.

const (
	oneDefinition invariant = "a guest of libvirt's is defined only where it runs"
	onePrimary    invariant = "a DRBD resource goes back to one primary, under its guest"
	neverSplit    invariant = "no split brain"

	libvirtMoves, mirroredMoves, mirroredStarts = "moves through libvirt", "promotions for a move", "promotions without the peer"
)

// resource is a guest's DRBD resource.
type resource struct {
	*sim.Mirror
	name string
	ends []*host
	// forgotten is set once an agent of its has lost its records, and with them what it had changed.
	forgotten atomic.Bool
}

var stackFaults = []fault{
	{"libvirt stops", 5, false, func(h, _ *host, _ *dice) func() {
		h.xen.SetLibvirt(false)
		return func() { h.xen.SetLibvirt(true) }
	}},
	{"DRBD's link cut", 5, true, func(h, _ *host, _ *dice) func() { return h.cutMirrors() }},
	{"host cut off from everything", 4, true, func(h, _ *host, _ *dice) func() {
		var links []link
		for _, c := range h.controllers {
			links = append(links, bothWays(h.name, c.name)...)
		}
		for _, other := range h.hosts {
			links = append(links, bothWays(h.name, other.name)...)
		}
		mendMirrors, mend := h.cutMirrors(), h.network.cut(links...)
		return func() { mend(); mendMirrors() }
	}},
}

func (h *host) mirrors() []*resource {
	return slices.DeleteFunc(slices.Clone(h.resources), func(r *resource) bool { return !slices.Contains(r.ends, h) })
}

func (h *host) cutMirrors() (mend func()) {
	var mends []func()
	for _, r := range h.mirrors() {
		mends = append(mends, r.Cut())
	}
	return func() {
		for _, mend := range mends {
			mend()
		}
	}
}

// addStacks changes a guest that is about to be created by hand. Of the first few, which the operator has restarted, some are of each kind.
func (h *host) addStacks(guest *sim.Guest, number int) {
	if !h.stacked || h.quirky && number >= 2 && number <= 4 {
		return
	}
	if slices.Contains([]int{1, 2, 6}, number) && !h.disturbed.Load() {
		peer := h.hosts[(slices.Index(h.hosts, h)+1)%len(h.hosts)]
		r := &resource{name: fmt.Sprint("r", number), ends: []*host{h, peer}}
		r.Mirror = sim.NewMirror(r.name, number, h.xen, peer.xen, true)
		h.resources, guest.Config.Disks = append(h.resources, r), []xenctl.Disk{r.Disk()}
	}
	if number%2 == 1 {
		mark := pick(h.diceOf("marks"), []string{xenctl.AutostartMark, xenctl.AutostartMark, xenctl.PersistentMark, ""})
		guest.Config.Owner = xenctl.Libvirt
		guest.Config.Definition = domainXML(guest.Name, guest.UUID, guest.Memory, guest.Config.Disks[0].Target) + mark
	}
}

func domainXML(name, uuid string, memory xenctl.Bytes, disk string) string {
	if disk != "" {
		disk = "<disk type='block'><source dev='" + disk + "'/><target dev='xvda'/></disk>"
	}
	return fmt.Sprintf("<domain type='xen'><name>%s</name><uuid>%s</uuid><memory>%d</memory><os><type>xenpvh</type></os><devices>%s</devices></domain>\n",
		name, uuid, memory>>10, disk)
}

// restartConfig is nil for a guest of libvirt's, which needs none.
func (w *world) restartConfig(g copyAt) *string {
	config := w.configOfCopy(g)
	text := configOf(g.Name, g.UUID, max(g.Memory, w.boundsOf(g.UUID).size))
	if config.Owner == xenctl.Libvirt {
		return nil
	} else if onMirror(config) {
		text = strings.Replace(text, "/san/"+strings.TrimRight(g.Name, "x"), config.Disks[0].Target, 1)
	}
	return &text
}

func (w *world) configOfCopy(g copyAt) xenctl.Config {
	config, _ := g.host.xen.Config(w.ctx, g.ID)
	return config
}

func onMirror(config xenctl.Config) bool {
	return slices.ContainsFunc(config.Disks, func(disk xenctl.Disk) bool { return disk.Mirror != "" })
}

// stackCommands give the guests on DRBD their share of moves, since only one host can take each.
func (o *operator) stackCommands() []func() {
	toPeer := func() {
		r := pick(o.script, o.resources)
		for _, g := range o.copies() {
			if config := o.configOfCopy(g); g.State == xenctl.Running && onMirror(config) && config.Disks[0].Mirror == r.name {
				o.move(g, r.ends[1-slices.Index(r.ends, g.host)])
			}
		}
	}
	if len(o.resources) == 0 {
		return nil
	}
	return []func(){toPeer, toPeer, toPeer, toPeer, toPeer}
}

// switchStacks follows a host's power. libvirt starts its guests at once, and asks no agent.
func (h *host) switchStacks(on bool) {
	for _, r := range h.mirrors() {
		r.SetPower(h.xen, on)
	}
	if on && h.stacked {
		h.judge.tookMemory(h)
		h.xen.RunLibvirt()
		h.judge.check()
	}
}

func (j *judge) checkMirrors() {
	for _, r := range j.w.resources {
		if r.Truth().Split {
			j.breach(neverSplit, "both copies of %s have been written", r.name)
		}
	}
}

// stackDebts lists what a move or a restart has left behind.
func (j *judge) stackDebts(all []copyAt, alerts []string) (debts []debt) {
	for _, r := range j.w.resources {
		if truth := r.Truth(); !r.forgotten.Load() && (truth.Primaries > 1 || truth.TwoAllowed || truth.Parted) && !j.anyStream(func(s *stream) bool { return !s.ended }) {
			debts = append(debts, debt{onePrimary, fmt.Sprintf("%s is left as %+v", r.name, truth)})
		} else if r.forgotten.Load() && truth.Primaries > 1 && !names(alerts, r.name) {
			debts = append(debts, debt{onePrimary, r.name + " has two primaries, and no alert names it"})
		}
	}
	for _, c := range all {
		text := j.w.configOfCopy(c).Definition
		if c.State != xenctl.Running || !strings.HasSuffix(text, "-->\n") {
			continue
		}
		for _, h := range j.w.hosts {
			boot, _ := h.xen.Boot(j.w.ctx)
			defined := slices.ContainsFunc(boot.Defined, func(file xenctl.Autostart) bool { return file.UUID == c.UUID })
			if defined != (h == c.host) && h.powered().Err() == nil {
				debts = append(debts, debt{oneDefinition, fmt.Sprintf("%s runs on %s, and is defined on %s: %t", c.Name, c.host.name, h.name, defined)})
			}
		}
	}
	return debts
}

func (t toolstack) Mirrors(ctx context.Context) ([]xenctl.Mirror, error) {
	return t.run.xen.Mirrors(ctx)
}

func (t toolstack) SetPrimary(ctx context.Context, resource string, primary bool) error {
	return t.xl(ctx, fmt.Sprint("drbdadm ", resource, " primary=", primary), func() error {
		mirrors, _ := t.run.xen.Mirrors(ctx)
		err := t.run.xen.SetPrimary(ctx, resource, primary)
		for _, m := range mirrors {
			if m.Resource == resource && primary && err == nil && (m.PeerPrimary || !m.Linked) {
				t.run.count(map[bool]string{true: mirroredMoves, false: mirroredStarts}[m.Linked])
			}
		}
		return err
	})
}

func (t toolstack) AllowTwoPrimaries(ctx context.Context, resource string, allow bool) error {
	return t.xl(ctx, fmt.Sprint("drbdadm ", resource, " two=", allow), func() error { return t.run.xen.AllowTwoPrimaries(ctx, resource, allow) })
}

func (t toolstack) Reconnect(ctx context.Context, resource string) error {
	return t.xl(ctx, "drbdadm connect "+resource, func() error { return t.run.xen.Reconnect(ctx, resource) })
}

func (t toolstack) LetAlone(ctx context.Context, resource string, alone bool) error {
	if t.run.alive.Err() != nil {
		return errDead
	}
	t.run.tell("%s's agent lets %s go alone: %t", t.run.name, resource, alone)
	return t.run.xen.LetAlone(ctx, resource, alone)
}
