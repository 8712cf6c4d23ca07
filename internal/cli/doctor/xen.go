package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/internal/decide/compat"
	"github.com/vcsched/vcsched/internal/format/xlcfg"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	oldestXen = "4.17"
	xlConf    = "/etc/xen/xl.conf"
	bootFix   = "to GRUB_CMDLINE_XEN_DEFAULT in /etc/default/grub.d/xen.cfg, run update-grub, and reboot"
	dom0Fix   = "add dom0_mem=2G,max:2G or the like " + bootFix
)

// checkXen checks this machine's hypervisor. A machine that has no agent need not have one.
func (f *Findings) checkXen(ctx context.Context, options xenctl.Options, required bool) {
	hypervisor, err := xenctl.Open(ctx, options)
	if err != nil {
		status, fix := Fail, "run this as root, and check that 'xl info' works"
		if errors.Is(err, xenctl.ErrNoXen) {
			fix = "boot Xen (Debian: xen-system-amd64) to run an agent here; a controller needs none, and 'vcsched dev' simulates hosts"
			if !required {
				status = Warn
			}
		}
		f.add(status, "xen", err.Error(), fix)
		return
	}
	bootOptions, err := exec.CommandContext(ctx, cmp.Or(options.XL, "xl"), "info", "xen_commandline").Output()
	if err != nil {
		f.add(Fail, "xen", "'xl info' failed: "+err.Error(), "check that xl is on the PATH, and that xenstored runs")
		return
	}
	// Without the file, xl has its defaults.
	conf, _ := os.ReadFile(xlConf)
	f.checkHypervisor(ctx, hypervisor, strings.Fields(string(bootOptions)), string(conf))
}

func (f *Findings) checkHypervisor(ctx context.Context, hypervisor xenctl.Hypervisor, bootOptions []string, conf string) {
	host, err := hypervisor.Host(ctx)
	if err != nil {
		f.add(Fail, "xen", err.Error(), "check that 'xl info' works")
		return
	}
	if compat.Older(host.XenVersion, oldestXen) {
		f.add(Warn, "xen", "Xen "+host.XenVersion+" is older than any that vcsched is tested on", "upgrade to Xen "+oldestXen+" or later")
	} else {
		f.ok("xen", "Xen %s", host.XenVersion)
	}
	for _, pool := range host.Pools {
		if pool.HasCaps() {
			f.ok("scheduler", "pool %s has %s, on %d CPUs", pool.Name, pool.Scheduler, len(pool.CPUs))
		} else {
			f.add(Warn, "scheduler", fmt.Sprintf("pool %s has %s, which has no caps", pool.Name, pool.Scheduler), "move its guests to a credit2 pool, or add sched=credit2 "+bootFix)
		}
		f.checkPinning(ctx, hypervisor, pool)
	}
	if host.Backend == xenctl.BackendXL {
		f.add(Warn, "privcmd", "caps go through xl, which is slow: "+host.BackendReason, "run 'modprobe xen-privcmd', set the agent's backend to auto, or upgrade vcsched to one that knows this Xen")
	} else {
		f.ok("privcmd", "samples and caps go through hypercalls")
	}
	if slices.ContainsFunc(bootOptions, coarseScheduling.MatchString) {
		f.add(Warn, "scheduler", "sched-gran schedules whole cores, so Xen refuses high caps, and a cap allows more CPU than it says",
			"take sched-gran out of Xen's options, or set smt=0 instead")
	}
	f.checkLibvirtGuests(host.Libvirt, "/etc/default/libvirt-guests", "/etc/sysconfig/libvirt-guests")
	f.checkAutoballoon(hasOption(bootOptions, "dom0_mem"), conf)
	f.checkDom0(ctx, hypervisor, hasOption(bootOptions, "dom0_vcpus_pin"))
}

var coarseScheduling = regexp.MustCompile(`^sched[-_]gran=(core|socket)$`)

func hasOption(options []string, name string) bool {
	has := false
	for _, option := range options {
		if key, value, _ := strings.Cut(strings.ReplaceAll(option, "-", "_"), "="); key == name {
			has = value != "0" && value != "false" && value != "no" && value != "off"
		}
	}
	return has
}

func (f *Findings) checkAutoballoon(dom0IsSized bool, conf string) {
	setting := "auto"
	if config, err := xlcfg.Parse(conf); err == nil {
		if value, set := config.Get("autoballoon"); set {
			setting = value.Text
		}
	}
	switch {
	case !dom0IsSized:
		f.add(Warn, "autoballoon", "dom0 has no fixed size, so it holds the memory that vcsched would place VMs in", dom0Fix)
	case setting == "on" || setting == "1":
		f.add(Warn, "autoballoon", "xl shrinks dom0 to make room, and takes arriving guests one at a time", `set autoballoon="off" in `+xlConf)
	default:
		f.ok("autoballoon", "off, and dom0 has a fixed size")
	}
}

func (f *Findings) checkDom0(ctx context.Context, hypervisor xenctl.CPU, pinned bool) {
	const xlSched = "'xl sched-credit2 -d 0 %s' (sched-credit under that scheduler) at each boot"
	switch params, err := hypervisor.Params(ctx, xenctl.Dom0); {
	case errors.Is(err, xenctl.ErrNoCaps):
		f.ok("dom0", "its scheduler has no weights")
	case err != nil:
		f.add(Fail, "dom0", err.Error(), "check that 'xl sched-credit2' or 'xl sched-credit' works")
	case params.Cap != xenctl.NoCap:
		f.add(Warn, "dom0", fmt.Sprintf("it is capped at %d%%, which slows every guest's I/O", params.Cap), "run "+fmt.Sprintf(xlSched, "-c 0"))
	case params.Weight <= xenctl.DefaultWeight && !pinned:
		f.add(Warn, "dom0", fmt.Sprintf("at weight %d it competes with busy guests for CPU", params.Weight),
			"run "+fmt.Sprintf(xlSched, "-w 4096")+", or give it CPUs of its own with dom0_max_vcpus and dom0_vcpus_pin")
	default:
		f.ok("dom0", "weight %d, no cap, pinned: %t", params.Weight, pinned)
	}
}
