package xenctl

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/digitalocean/go-libvirt"
)

// This file ends the moves that libvirt leaves open. It opens a job on a guest in one call and ends it in another,
// and meanwhile refuses to change the guest. Nothing but a restart of libvirt ends the job of a client that has gone.

// Tidy implements Mover. xl tidies up by itself.
func (h *hypervisor) Tidy(ctx context.Context, uuid string) error {
	m := h.libvirt.moves.get(uuid)
	if m == nil {
		return nil
	}
	var err error
	if m.Stage == receiving {
		err = h.callOff(ctx, *m)
	} else {
		var stranded bool
		if stranded, err = h.tidySource(ctx, *m); stranded {
			return nil
		}
	}
	if err != nil {
		return fmt.Errorf("ending libvirt's move of %s: %w", m.Name, err)
	}
	return h.libvirt.moves.end(uuid)
}

// unlessStopped is libvirtd.with for work that a stopped libvirt does not need, since its jobs have ended with it.
func (l *libvirtd) unlessStopped(ctx context.Context, work func(daemon) error) error {
	if err := l.with(ctx, work); !errors.Is(err, ErrLibvirtStopped) {
		return err
	}
	return nil
}

// callOff removes a copy that has never run, and the definition that came with it.
func (h *hypervisor) callOff(ctx context.Context, m move) error {
	copies := func() (unborn []Domain, ran bool, _ error) {
		domains, err := h.Domains(ctx)
		domains = slices.DeleteFunc(domains, func(d Domain) bool { return d.UUID != m.UUID || d.State == Dying })
		return domains, slices.ContainsFunc(domains, func(d Domain) bool { return !d.Unborn() }), err
	}
	// libvirt would destroy even a guest that somebody has started by hand.
	if _, ran, err := copies(); ran || err != nil {
		return err
	}
	if err := h.libvirt.unlessStopped(ctx, func(d daemon) error { return d.cancelArrival(m.UUID) }); err != nil {
		return err
	}
	// A libvirt that was killed has lost its copy.
	unborn, ran, err := copies()
	if ran || err != nil {
		return err
	}
	for _, d := range unborn {
		if err := h.destroyByXL(ctx, d.ID); err != nil {
			return err
		}
	}
	if m.Defined {
		return h.libvirt.undefine(ctx, m.Name, m.UUID)
	}
	return nil
}

// cancelArrival waits for any restore of a guest to end, destroys the copy and ends the job. libvirt always reports that as a failure.
func (d daemon) cancelArrival(uuid string) error {
	guest, found, err := d.find(uuid)
	if found {
		_, _, err = d.DomainMigrateFinish3Params(parameters("destination_name", guest.Name), nil, uint32(phaseFlags), 1)
	}
	if refused(err) {
		return nil
	}
	return err
}

// clearAway ends what earlier moves have left of a guest of which this host has no domain.
func (h *hypervisor) clearAway(ctx context.Context, d daemon, uuid string) error {
	if uuid == "" {
		return nil
	}
	if err := h.Tidy(ctx, uuid); err != nil {
		return err
	}
	// A libvirt that was hung may have prepared for a move after that was given up.
	guest, found, err := d.find(uuid)
	if !found || guest.ID > 0 {
		return err
	}
	if persistent, err := d.DomainIsPersistent(guest); err != nil || persistent != 0 {
		return err
	}
	return d.cancelArrival(uuid)
}

// tidySource resumes a guest that has not been given away, and removes one that has left. Of any other, only the cluster can tell.
func (h *hypervisor) tidySource(ctx context.Context, m move) (stranded bool, _ error) {
	if m.Stage == sending {
		if err := h.awaitSender(ctx, m.Domain); err != nil {
			return false, err
		}
	}
	domain, err := findDomain(ctx, h, m.Domain)
	switch gone := errors.Is(err, ErrNoDomain) || err == nil && domain.UUID != m.UUID; {
	case err != nil && !gone:
		return false, err
	case gone, m.Stage == left:
		return false, h.confirm(ctx, m, !gone)
	case domain.State == Suspended && m.Stage == permitted:
		return true, nil
	case domain.State == Suspended:
		return false, h.resumeByLibvirt(ctx, domain)
	}
	_, err = h.tell(ctx, domain, daemon.endJob)
	return false, err
}

// awaitSender returns once libvirt, whose stream is closed, can no longer suspend a domain.
func (h *hypervisor) awaitSender(ctx context.Context, id DomainID) error {
	// A libvirt that is hung may go on at any time.
	if err := h.libvirt.unlessStopped(ctx, func(daemon) error { return nil }); err != nil {
		return err
	}
	// libxl does a little before it starts its helper, and after that has ended.
	for quiet := 0; quiet < 3; quiet++ {
		select {
		case <-ctx.Done():
			return fmt.Errorf("libvirt is still sending it: %w", context.Cause(ctx))
		case <-time.After(200 * time.Millisecond):
		}
		if isBeingSaved(id) {
			quiet = -1
		}
	}
	return nil
}

// isBeingSaved looks for the process in which libxl copies a domain's memory.
func isBeingSaved(id DomainID) bool {
	commands, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	return slices.ContainsFunc(commands, func(path string) bool {
		text, _ := os.ReadFile(path)
		words := strings.Split(string(text), "\x00")
		return len(words) > 3 && words[1] == "--save-domain" && words[3] == id.argument()
	})
}

func (d daemon) hasJob(guest libvirt.Domain) (bool, error) {
	kind, _, _, _, _, _, _, _, _, _, _, _, err := d.DomainGetJobInfo(guest)
	return kind != int32(libvirt.DomainJobNone), err
}

// endJob ends any job on a guest that runs, by a move that fails at its first bytes. To cancel the job
// would have libvirt 9 take the guest for paused.
func (d daemon) endJob(guest libvirt.Domain) error {
	if open, err := d.hasJob(guest); !open || err != nil {
		return err
	}
	relay, err := listenOnLoopback()
	if err != nil {
		return err
	}
	if err := d.sendTo(guest, relay, func(net.Conn) error { return nil }); !refused(err) {
		return err
	}
	return nil
}

// confirm destroys the source's copy, which libvirt may list even if it is gone. Of a guest that has left, it removes the definition too.
func (h *hypervisor) confirm(ctx context.Context, m move, present bool) error {
	err := h.libvirt.unlessStopped(ctx, func(d daemon) error {
		guest, err := d.running(Domain{ID: m.Domain, UUID: m.UUID})
		if errors.Is(err, errDisowned) {
			return nil
		} else if err != nil {
			return err
		}
		if !present { // libvirt sees to a guest that has shut down, unless the job is in its way
			if open, err := d.hasJob(guest); !open || err != nil || m.Stage == sending {
				return err
			}
		}
		return d.DomainMigrateConfirm3Params(guest, nil, nil, uint32(phaseFlags), 0)
	})
	if d, _ := findDomain(ctx, h, m.Domain); err == nil && d.UUID == m.UUID && d.State == Suspended {
		err = h.destroyByXL(ctx, m.Domain)
	}
	if m.Stage == left {
		h.libvirt.forgetTarget(m.UUID)
	}
	if err != nil || m.Stage != left {
		return err
	}
	return h.libvirt.undefine(ctx, m.Name, m.UUID)
}

// resumeByLibvirt needs three ways. libvirt 9 resumes a guest when its move is cancelled, and libvirt 11 does not.
// One that has restarted takes the guest for asleep.
func (h *hypervisor) resumeByLibvirt(ctx context.Context, domain Domain) error {
	woken := false
	told, err := h.tell(ctx, domain, func(d daemon, guest libvirt.Domain) error {
		state, _, err := d.DomainGetState(guest, 0)
		if woken = libvirt.DomainState(state) == libvirt.DomainPmsuspended; woken {
			return d.DomainPmWakeup(guest, 0)
		} else if err != nil {
			return err
		}
		return d.DomainMigrateConfirm3Params(guest, nil, nil, uint32(phaseFlags), 1)
	})
	if err == nil {
		domain, err = findDomain(ctx, h, domain.ID)
	}
	if err == nil && domain.State == Suspended {
		err = h.resumeByXL(ctx, domain)
	}
	if err != nil || !told || woken {
		return err
	}
	// libxl tells libvirt of only one shutdown of a domain, and the suspend was that one. The guest's
	// next reboot would hang. libvirt asks to be told again when it wakes a guest, so this one sleeps for a moment.
	_, err = h.tell(ctx, domain, func(d daemon, guest libvirt.Domain) error {
		if err := d.DomainPmSuspendForDuration(guest, uint32(libvirt.NodeSuspendTargetMem), 0, 0); err != nil {
			return err
		}
		return d.DomainPmWakeup(guest, 0)
	})
	return err
}

// tidySources does not wait long, since a libvirt that is hung must not hold up the guests of xl. Each move's end tries again.
func (h *hypervisor) tidySources(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, greetingPatience)
	defer cancel()
	for _, m := range h.libvirt.moves.all() {
		if m.Stage != receiving {
			_ = h.Tidy(ctx, m.UUID)
		}
	}
}
