package faultsim

import (
	"context"
	"fmt"
	"path"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// This file has the quirks of real hosts, which a third of the seeds have: xendomains, another
// toolstack, zombies, service domains, slow reboots, a kernel that one host lacks, and links to disks.

const (
	ownersKept invariant = "another toolstack's guest is never moved or stopped"

	localKernel = "/boot/vmlinuz-old"
	// A slow reboot still ends within the time that a new agent waits for one.
	teardown, bootMenu = 4 * time.Second, 3 * time.Second
	// bootPatience is how long an agent keeps xendomains waiting.
	bootPatience = time.Minute
)

var quirkyFaults = []fault{
	{"reboot with no drain", 6, false, func(h, _ *host, _ *dice) func() { return h.shutDown() }},
	{"zombie", 6, false, func(h, _ *host, d *dice) func() {
		if guests := h.copies(); len(guests) > 0 {
			h.xen.Haunt(pick(d, guests).UUID, time.Hour)
		}
		return func() {}
	}},
}

// quirkyConfig has h2 lack a kernel.
func (w *world) quirkyConfig(name string, config sim.Config) sim.Config {
	config.SavesGuests = w.quirky
	if w.quirky && name == "h2" {
		config.MissingFiles = []string{localKernel}
	}
	return config
}

// addQuirks changes a guest that is about to be created by hand. Those that nobody moves by hand get the ties.
func (h *host) addQuirks(guest *sim.Guest, number int) {
	if !h.quirky {
		return
	}
	guest.Teardown, guest.BootMenu = teardown, bootMenu
	switch number {
	case 2, 3:
		h.xen.AddAutostart(guest.Name+".cfg", configOf(guest.Name, guest.UUID, guest.Memory))
	case 1:
		guest.Config.BootFiles = []string{localKernel}
	case 4:
		guest.Name, guest.Config.Owner, guest.Config.Disks = "owned", xenctl.OpenStack, []xenctl.Disk{sharedDisk("/san/owned")}
	}
}

func configOf(name, uuid string, memory xenctl.Bytes) string {
	return fmt.Sprintf("name = %q\nuuid = %q\ntype = \"pvh\"\nmemory = %d\ndisk = ['/san/%s,,xvda']\n", name, uuid, memory>>20, strings.TrimRight(name, "x"))
}

// sharedDisk takes /link for a link to /san.
func sharedDisk(target string) xenctl.Disk {
	if minor, mirrored := strings.CutPrefix(target, "/dev/drbd"); mirrored {
		return xenctl.Disk{Target: target, Writable: true, ID: "drbd:r" + minor}
	}
	return xenctl.Disk{Target: target, Writable: true, Share: "san", ID: "san:/" + path.Base(target)}
}

// isGuest leaves out zombies and service domains.
func isGuest(d sim.Truth) bool { return d.Name != "" && d.Name != "Xenstore" }

func (h *host) startServices() {
	if h.quirky {
		_, _ = h.xen.Start(sim.Guest{Name: "Xenstore", UUID: "00000000-0000-0000-0000-000000000000", Memory: 1 << 20, Service: xenctl.XenstoreDomain})
	}
}

// shutDown has xendomains save the guests. It cannot save one that is being migrated, so that is left to a power cut.
func (h *host) shutDown() (restore func()) {
	restart := h.crashAgent()
	if h.xls.Load() == 0 && h.handMoves.Load() == 0 && h.powered().Err() == nil {
		h.judge.saveGuests(h)
	}
	powerOn := h.powerOff()
	return func() {
		wait.Sleep(h.storm, 70*time.Second) // often enough for a fence and the restarts
		restart()
		powerOn()
	}
}

func (j *judge) saveGuests(h *host) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, guest := range h.xen.Guests() {
		if guest.State == xenctl.Running && isGuest(guest) {
			j.unprotect(guest.UUID)
		} else if guest.State == xenctl.Running {
			_ = h.xen.Destroy(j.w.ctx, guest.ID)
		}
	}
	h.xen.SaveGuests()
}

// bootChecked runs xendomains, once for each boot. An agent that has given up on the cluster, or lost
// its records, can only guess what is safe, and nothing is promised then, so xendomains waits for the next.
func (r *agentRun) bootChecked(began time.Time, blank bool) {
	if r.alive.Err() != nil || time.Since(began) >= bootPatience || blank || !r.quirky || !r.booting.Swap(false) {
		return
	}
	r.tell("%s runs xendomains", r.name)
	r.count("runs of xendomains")
	r.judge.tookMemory(r.host)
	r.startServices()
	r.xen.RunXendomains()
	r.judge.check()
}

func (t toolstack) Boot(ctx context.Context) (xenctl.Boot, error) { return t.run.xen.Boot(ctx) }

func (t toolstack) MissingFiles(ctx context.Context, paths []string) ([]string, error) {
	return t.run.xen.MissingFiles(ctx, paths)
}

func (t toolstack) SetAside(ctx context.Context, file xenctl.Autostart, aside bool) error {
	if t.run.alive.Err() != nil {
		return errDead
	}
	t.run.tell("%s's agent moves %s", t.run.name, file.Path)
	t.run.count("files of xendomains moved")
	t.run.fileMoved.Store(time.Now().UnixNano())
	return t.run.xen.SetAside(ctx, file, aside)
}

func (t toolstack) Undefine(ctx context.Context, definition xenctl.Autostart) error {
	return t.withImage(ctx, "undefines", definition, t.run.xen.Undefine)
}

func (t toolstack) HoldImage(ctx context.Context, image xenctl.Autostart) error {
	return t.withImage(ctx, "holds", image, t.run.xen.HoldImage)
}

func (t toolstack) DeleteImage(ctx context.Context, image xenctl.Autostart) error {
	return t.withImage(ctx, "deletes", image, t.run.xen.DeleteImage)
}

func (t toolstack) RestoreImage(ctx context.Context, image xenctl.Autostart) error {
	t.run.judge.tookMemory(t.run.host)
	defer t.run.judge.check()
	return t.withImage(ctx, "restores", image, t.run.xen.RestoreImage)
}

func (t toolstack) withImage(ctx context.Context, verb string, image xenctl.Autostart, do func(context.Context, xenctl.Autostart) error) error {
	if t.run.alive.Err() != nil {
		return errDead
	}
	t.run.tell("%s's agent %s %s", t.run.name, verb, image.Path)
	t.run.count("images that an agent " + verb)
	return do(ctx, image)
}

// touch notes that an agent acts on a domain.
func (t toolstack) touch(ctx context.Context, id xenctl.DomainID) {
	if config, _ := t.run.xen.Config(ctx, id); !config.Owner.Can().Move {
		t.run.judge.broken(ownersKept, "the agent of %s acts on domain %d", t.run.name, id)
	}
}

// rebootEarly makes sure of one reboot that is over before the storm is, as few of the random ones are.
func (w *world) rebootEarly() {
	d := w.diceOf("early reboot")
	if w.quirky && d.chance(0.5) && wait.Sleep(w.storm, 10*time.Second+d.upTo(10*time.Second)) {
		h := pick(d, w.hosts)
		w.inflict(quirkyFaults[0], h, h, d)
	}
}

// quirkyCommands are the operator's answers to the quirks, and their slips.
func (o *operator) quirkyCommands() []func() {
	if !o.quirky {
		return nil
	}
	return []func(){o.takeOver, o.takeOver, o.slip}
}

func (o *operator) takeOver() {
	name, on := pick(o.script, []string{"vm2", "vm3"}), o.script.chance(0.9)
	o.ask(fmt.Sprint("autostart ", name, " ", on), func(ctx context.Context, api api) error {
		return only(api.UpdateVM(ctx, &pb.UpdateVMRequest{Vm: name, Autostart: &on}))
	})
}

// slip submits a job on the disk of a running guest, through a link.
func (o *operator) slip() { o.submitOn("/link/vm1") }

func (o *operator) submitOn(disk string) {
	request := &pb.SubmitJobRequest{Name: fmt.Sprint("slip", o.judge.nextNumber()), Tasks: 1, Config: "memory = 100\ndisk = ['" + disk + ",,xvda']"}
	o.ask("submit "+request.Name, func(ctx context.Context, api api) error { return only(api.SubmitJob(ctx, request)) })
}

// autostarted guests are never renamed: xendomains would then start a second copy, whatever vcsched does.
func (w *world) autostarted(name string) bool { return w.quirky && (name == "vm2" || name == "vm3") }
