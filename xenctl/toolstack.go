package xenctl

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/digitalocean/go-libvirt"
)

var (
	errDom0 = errors.New("dom0 is not a guest")
	quoted  = regexp.MustCompile(`"(?:[^"\\\n]|\\.)*"|'[^'\n]*'`)
)

func (h *hypervisor) Pause(ctx context.Context, id DomainID) error {
	return h.act(ctx, "pause", daemon.DomainSuspend, id, Paused)
}

func (h *hypervisor) Unpause(ctx context.Context, id DomainID) error {
	return h.act(ctx, "unpause", daemon.DomainResume, id, Running, Suspended)
}

func (h *hypervisor) Shutdown(ctx context.Context, id DomainID) error {
	// With -F, an HVM guest without PV drivers has its power button pressed. libvirt does that unasked.
	return h.act(ctx, "shutdown -F", daemon.DomainShutdown, id, Dying)
}

func (h *hypervisor) Destroy(ctx context.Context, id DomainID) error {
	guest, err := h.guest(ctx, id)
	if err != nil {
		return err
	}
	if m := h.libvirt.moves.of(guest); m != nil {
		if m.Stage == permitted {
			if err := h.libvirt.moves.enter(*m, left); err != nil {
				return err
			}
		}
		if err := h.Tidy(ctx, guest.UUID); err != nil || m.Stage != sending {
			return err
		}
	}
	defer h.wakeMonitors(ctx)
	return h.act(ctx, "destroy", daemon.DomainDestroy, id)
}

// destroyByXL is for a domain that its own toolstack has lost. It succeeds if that is gone already.
func (h *hypervisor) destroyByXL(ctx context.Context, id DomainID) error {
	_, err := h.run(ctx, "destroy", id.argument())
	if err = explain(ctx, h, id, err); errors.Is(err, ErrNoDomain) {
		return nil
	}
	return err
}

// act runs a command of xl's on a guest, or makes a call of libvirt's, unless the guest's state leaves
// nothing to do. It looks first because xl pause and xl unpause report success whatever happened.
func (h *hypervisor) act(ctx context.Context, command string, call func(daemon, libvirt.Domain) error, id DomainID, needless ...DomainState) error {
	guest, err := h.guest(ctx, id)
	if err != nil || slices.Contains(needless, guest.State) {
		return err
	}
	if told, err := h.tell(ctx, guest, call); told {
		return err
	}
	_, err = h.run(ctx, append(strings.Fields(command), id.argument())...)
	return explain(ctx, h, id, err)
}

func (h *hypervisor) guest(ctx context.Context, id DomainID) (Domain, error) {
	if id == Dom0 {
		return Domain{}, errDom0
	}
	return findDomain(ctx, h, id)
}

func (h *hypervisor) Create(ctx context.Context, definition Definition) (DomainID, error) {
	if err := definition.Toolstack.CheckAdapter(); err != nil {
		return 0, err
	}
	if definition.Toolstack == Libvirt {
		return h.createByLibvirt(ctx, definition.Text)
	}
	file, err := h.tempFile()
	if err != nil {
		return 0, err
	}
	defer discard(file)
	if _, err := file.WriteString(definition.Text + "\n"); err != nil {
		return 0, err
	}

	// xl does not say which domain it made, so a dry run finds the name first.
	parsed, err := h.run(ctx, "create", "-n", "-q", file.Name())
	if err != nil {
		// xl quotes what it cannot read, and has not said which strings are disks.
		var strange secrets
		for _, text := range quoted.FindAllString(definition.Text, -1) {
			strange.add(strings.Trim(text, `"'`), "")
		}
		return 0, strange.conceal(err)
	}
	var guest libxlConfig
	if err := json.NewDecoder(strings.NewReader(parsed)).Decode(&guest); err != nil {
		return 0, notJSON(err)
	}
	if err := h.checkUnused(ctx, guest.Create.UUID); err != nil {
		return 0, err
	}

	// The guest may have run here before, and written elsewhere since.
	if err := forget(ctx, guest.namedDisks()); err != nil {
		return 0, err
	}
	create, err := h.start(h.command("create", "-p", "-q", file.Name()))
	if err != nil {
		return 0, err
	}
	if err := create.wait(ctx); err != nil {
		return 0, errors.Join(ctx.Err(), guest.secrets().conceal(err))
	}
	domains, err := h.Domains(ctx)
	if err != nil {
		return 0, err
	}
	for _, d := range domains {
		if d.Name == guest.Create.Name {
			return d.ID, nil
		}
	}
	return 0, fmt.Errorf("guest %q was built, and is gone", guest.Create.Name)
}

// checkUnused is needed because Xen would let two domains have one UUID.
func (h *hypervisor) checkUnused(ctx context.Context, uuid string) error {
	domains, err := h.Domains(ctx)
	if i := slices.IndexFunc(domains, func(d Domain) bool { return d.UUID == uuid && d.State != Dying }); i >= 0 {
		return fmt.Errorf("domain %d, %q, already has the UUID %s", domains[i].ID, domains[i].Name, uuid)
	}
	return err
}

func (h *hypervisor) PortIsFree(port int) bool {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{Port: port})
	return err == nil && listener.Close() == nil
}

func (h *hypervisor) GuestMemory(ctx context.Context, id DomainID) (GuestMemory, error) {
	home := "/local/domain/" + id.argument()
	total, totalErr := h.store.Read(ctx, home+"/data/meminfo_total")
	available, availableErr := h.store.Read(ctx, home+"/data/meminfo_free")
	err := cmp.Or(totalErr, availableErr)
	if errors.Is(err, fs.ErrNotExist) {
		if _, err = h.store.Read(ctx, home); errors.Is(err, fs.ErrNotExist) {
			err = noDomain(id)
		}
	}
	return parseGuestMemory(total, available), err
}

// parseGuestMemory reads two counts of KiB that the guest wrote.
func parseGuestMemory(total, available string) GuestMemory {
	all, totalErr := strconv.ParseUint(strings.TrimSpace(total), 10, 40)
	free, freeErr := strconv.ParseUint(strings.TrimSpace(available), 10, 40)
	if totalErr != nil || freeErr != nil || free > all {
		return GuestMemory{}
	}
	return GuestMemory{Bytes(all) << 10, Bytes(free) << 10}
}
