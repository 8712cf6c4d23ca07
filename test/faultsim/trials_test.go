package faultsim

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// A trial is a seed with no storm, in which one thing goes wrong at a moment that chance would
// seldom find. It judges nothing itself. With so little to blame, the judge's limits can be short.

const promisedLosses = "hosts lost under N+1"

type trial struct {
	name string
	// layout, if set, puts guests on four hosts of 64 GiB, in place of the usual ones.
	layout func(w *world, d *dice)
	run    func(o *operator)
}

var trials = []trial{
	{name: "a host dies while its guest reboots", run: (*operator).loseDuringReboot},
	{name: "a target dies at a step of the handover", run: (*operator).loseTheTarget},
	{name: "a host dies after its guest has changed disks", run: (*operator).loseAfterNewDisks},
	{name: "Xen stops answering an agent for minutes", run: (*operator).hangXen},
	{name: "a job asks for the disk of a guest that no report shows", run: (*operator).submitDuringMove},
	{"a drain takes most of the budget", fullHost, func(o *operator) { o.setState(o.hosts[0], pb.HostState_HOST_STATE_DRAINING) }},
	{"a drain follows a move to a dead host", largeAndSmall, (*operator).drainAfterDeadTarget},
	{"a drain begins during a slow one", twoAndOne, (*operator).drainDuringDrain},
}

// confirms reports whether the operator will say that a lost host is off. A drain must not have to wait for that.
func (t *trial) confirms() bool { return t == nil || t.layout == nil }

// lose cuts a host's power for good.
func (o *operator) lose(h *host) {
	o.tell("%s is lost", h.name)
	o.disturbed.Store(true)
	h.lost.Store(true)
	h.powerOff()
}

// loseAHost ends a storm's seed. With whatever rules, drains and jobs the storm has left,
// it marks one host's VMs to restart, and cuts its power for good.
func (o *operator) loseAHost() {
	victim := pick(o.script, o.hosts)
	var asked time.Time
	for _, g := range o.copies() {
		if g.host == victim && strings.HasPrefix(g.Name, "vm") {
			asked = time.Now()
			o.askRestart(g)
		}
	}
	// N+1 is the finding of the last round, so it speaks for these VMs only if that began after the commands, and after any that is carried out late.
	wait.Sleep(o.ctx, time.Second)
	if moved := time.Unix(0, victim.fileMoved.Load()); moved.After(asked) {
		asked = moved
	}
	// Without n_plus_one, a move that is under way may end it.
	if overview := o.overview(); overview.GetRedundancy().GetHolds() && len(overview.Migrations) == 0 && !overview.LastRound.GetTime().AsTime().Before(asked) && o.judge.coverGuests(victim) {
		o.count(promisedLosses)
		o.lose(victim)
		o.awaitOrder(recoveryLimit)
	}
}

// precious picks a guest that nothing ties, and has it restarted.
func (o *operator) precious() copyAt {
	untied := slices.DeleteFunc(o.copies(), func(c copyAt) bool {
		config, _ := c.host.xen.Config(o.ctx, c.ID)
		return config.Owner != xenctl.XL || len(config.BootFiles) > 0 || o.autostarted(c.Name)
	})
	if len(untied) == 0 {
		untied = o.copies() // The trial then shows that a tied one is not lost in silence.
	}
	g := pick(o.script, untied)
	o.askRestart(g)
	wait.Sleep(o.ctx, 2*reportInterval+o.script.upTo(reportInterval))
	return g
}

func (o *operator) loseDuringReboot() {
	g := o.precious()
	// The reboot begins a little before a report is due, so that most reports show it gone.
	agent := g.host.running.Load()
	for sequence := agent.Report().Sequence; agent.Report().Sequence == sequence; {
		wait.Sleep(o.ctx, 100*time.Millisecond)
	}
	wait.Sleep(o.ctx, reportInterval-time.Second)
	o.byHand("reboot", g)
	o.judge.reboot(g)
	wait.Sleep(o.ctx, time.Second+o.script.upTo(o.judge.rebootTime()))
	o.lose(g.host)
}

// mute keeps what a host sends from the controllers.
func (w *world) mute(h *host) (mend func()) {
	var links []link
	for _, c := range w.controllers {
		links = append(links, link{h.name, c.name})
	}
	return w.network.cut(links...)
}

// moveAndLose moves a guest, and has its target cut off from the controllers at once, and lost at a step.
func (o *operator) moveAndLose(g copyAt, step sim.Step) {
	lost, cancel := context.WithTimeout(o.ctx, time.Minute)
	defer cancel()
	o.snare.Store(new(func(at string, target *host) {
		if at == point(sim.ReceiverBuilt) {
			o.mute(target)
		}
		if at == point(step) {
			o.snare.Store(nil)
			o.lose(target)
			cancel()
		}
	}))
	if o.moveAnywhere(g) {
		<-lost.Done()
	}
	o.snare.Store(nil)
}

func (o *operator) loseTheTarget() {
	o.moveAndLose(o.precious(), pick(o.script, []sim.Step{sim.SenderConfirmed, sim.SenderConfirmed, sim.ReceiverStarted, sim.ReceiverReleased}))
}

func (o *operator) loseAfterNewDisks() {
	g := o.precious()
	o.byHand("create, with other disks,", g)
	o.judge.excuse(g.UUID, func() {
		_ = g.host.xen.Destroy(o.ctx, g.ID)
		disks := []xenctl.Disk{sharedDisk("/san/data"), sharedDisk(pick(o.script, []string{"/san/new", "/san/" + g.Name}))}
		_, _ = g.host.xen.Start(sim.Guest{Name: g.Name, UUID: g.UUID, Memory: g.Memory, Config: xenctl.Config{Disks: disks}})
	})
	wait.Sleep(o.ctx, staleAfter)
	o.lose(g.host)
}

func (o *operator) hangXen() {
	h := o.precious().host
	o.tell("Xen hangs on %s", h.name)
	o.disturbed.Store(true)
	defer raise(&h.xenHung)()
	defer raise(&h.xlHung)()
	wait.Sleep(o.ctx, 2*time.Minute)
}

func (o *operator) submitDuringMove() {
	g := pick(o.script, o.copies())
	o.snare.Store(new(func(at string, target *host) {
		if at == point(sim.ReceiverBuilt) {
			o.snare.Store(nil)
			o.disturbed.Store(true)
			time.AfterFunc(time.Minute, o.mute(target))
		}
	}))
	o.moveAnywhere(g)
	wait.Sleep(o.ctx, 2*staleAfter)
	o.submitOn("/san/" + g.Name)
	wait.Sleep(o.ctx, 2*staleAfter)
}

func (o *operator) moveAnywhere(g copyAt) bool {
	return slices.ContainsFunc(o.hosts, func(h *host) bool { return h != g.host && o.move(g, h) })
}

func fullHost(w *world, d *dice) {
	count, dirty := 4+d.below(4), pick(d, []float64{0.17, 0.3, 0.6})
	for range count {
		w.hosts[0].create(xenctl.Bytes(56*gib/count), dirty)
	}
}

func largeAndSmall(w *world, d *dice) {
	w.hosts[0].create(xenctl.Bytes(10+d.below(8))*gib, 0)
	w.hosts[2].create(gib, 0)
}

func (o *operator) drainAfterDeadTarget() {
	o.moveAndLose(o.copies()[0], sim.SenderCopying)
	o.setState(o.hosts[2], pb.HostState_HOST_STATE_DRAINING)
}

func twoAndOne(w *world, _ *dice) {
	for _, i := range []int{0, 0, 2} {
		w.hosts[i].create(gib, 0)
	}
}

func (o *operator) drainDuringDrain() {
	o.slowed = true
	o.ask("set bandwidth", func(ctx context.Context, api api) error {
		return only(api.UpdateSettings(ctx, &pb.UpdateSettingsRequest{Settings: &pb.Settings{Bandwidth: new(int64(4 << 20))}}))
	})
	o.setState(o.hosts[0], pb.HostState_HOST_STATE_DRAINING)
	wait.Sleep(o.ctx, staleAfter)
	o.setState(o.hosts[2], pb.HostState_HOST_STATE_DRAINING)
}
