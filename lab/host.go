package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

const bootTimeout = 10 * time.Minute

// Host is one emulated machine that runs Xen.
type Host struct {
	// Name is host1, host2 and so on, and is dom0's host name.
	Name      string
	Address   string
	Scheduler string

	lab    *Lab
	number int
	qemu   *exec.Cmd
	exited chan struct{}
}

func (l *Lab) newHost(number int, scheduler string) (*Host, error) {
	if scheduler != "credit" && scheduler != "credit2" && scheduler != "null" {
		return nil, fmt.Errorf("unknown scheduler %q: choose credit, credit2 or null", scheduler)
	}
	h := &Host{
		Name: fmt.Sprint("host", number), Address: fmt.Sprint("192.0.2.", 10+number),
		Scheduler: scheduler, lab: l, number: number,
	}
	return h, errors.Join(h.makeLinks(), os.Mkdir(h.Dir(), 0o755),
		l.run("cp", filepath.Join(l.images.host, "dom0.img"), h.file("img")))
}

// Dir holds the logs of the host's guests and daemons. dom0 sees it as /mnt/NAME.
func (h *Host) Dir() string { return filepath.Join(h.lab.Share, h.Name) }

func (h *Host) file(kind string) string { return filepath.Join(h.lab.dir, h.Name+"."+kind) }

// Boot starts a host that was killed or shut down. Its disk holds what dom0 had flushed.
func (h *Host) Boot(ctx context.Context) error {
	started := time.Now()
	log, err := os.Create(h.file("log"))
	if err != nil {
		return err
	}
	defer log.Close()
	qemu, exited := exec.Command("qemu-system-x86_64", h.qemuArguments()...), make(chan struct{})
	qemu.Dir, qemu.Stdout, qemu.Stderr = h.lab.images.host, log, log
	qemu.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // Ctrl-C is for the lab, which then stops its hosts
	if err := h.lab.Start(qemu); err != nil {
		return err
	}
	h.qemu, h.exited = qemu, exited
	ctx, cancel := context.WithTimeout(ctx, bootTimeout)
	defer cancel()
	go func() {
		_ = qemu.Wait()
		close(exited)
		cancel()
	}()

	if err := await(ctx, func() error { _, err := h.Run(ctx, "xl list"); return err }); err != nil {
		console, _ := os.ReadFile(h.file("log"))
		return fmt.Errorf("%s did not boot: %w\n%s", h.Name, err, tail(console))
	}
	// Xen falls back to its default for a scheduler that it was built without.
	if _, err := h.Run(ctx, "xl info | grep -q '^xen_scheduler *: "+h.Scheduler+"$'"); err != nil {
		return fmt.Errorf("%s does not run the scheduler %s, which this Xen may lack: %w", h.Name, h.Scheduler, err)
	}
	if h.lab.options.GuestPool {
		const makePool = `xl cpupool-cpu-remove Pool-0 %[1]s && xl cpupool-create 'name="guests"' 'sched="%[2]s"' 'cpus="%[1]s"'`
		if _, err := h.Run(ctx, fmt.Sprintf(makePool, fmt.Sprint(h.lab.options.Threads, "-", h.lab.options.CPUs-1), h.Scheduler)); err != nil {
			return err
		}
	}
	h.lab.options.Logf("%s runs Xen %s with %s after %.0f s", h.Name, h.lab.options.Xen, h.Scheduler, time.Since(started).Seconds())
	return nil
}

// Kill pulls the host's plug.
func (h *Host) Kill() {
	if h.qemu != nil {
		_ = h.qemu.Process.Kill()
		<-h.exited
	}
}

// Freeze stops the host dead, with its power still on.
func (h *Host) Freeze() error { return h.qemu.Process.Signal(syscall.SIGSTOP) }

// Shutdown has systemd stop the host, and returns once it is off. It needs Options.Systemd.
func (h *Host) Shutdown(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, bootTimeout)
	defer cancel()
	if _, err := h.Run(ctx, "setsid sh -c 'sleep 1; systemctl reboot' >/dev/null 2>&1 &"); err != nil { // QEMU ends at a reboot
		return err
	}
	select {
	case <-h.exited:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("%s did not shut down: %w\n%s", h.Name, ctx.Err(), tail([]byte(h.Console())))
	}
}

// Console returns what Xen and dom0's kernel have printed since the host booted.
func (h *Host) Console() string {
	console, _ := os.ReadFile(h.file("log"))
	return string(console)
}

func (h *Host) qemuArguments() []string {
	options := h.lab.options
	quote := func(path string) string { return strings.ReplaceAll(path, ",", ",,") }
	dom0 := fmt.Sprintf("console=hvc0 quiet mitigations=off cryptomgr.notests init_on_alloc=0 lsm= norandmaps host=%d xen=%s", h.number, options.Xen)
	if options.Systemd {
		dom0 += " systemd=yes"
	}
	cpu := "qemu64,+svm,+npt"
	if h.number <= len(options.CPUFlags) {
		cpu = strings.TrimSuffix(cpu+","+options.CPUFlags[h.number-1], ",")
	}
	if options.Counted {
		// Counted time is the same on all CPUs. Unless it is told so, Xen traps each reading of a guest's clock.
		cpu += ",+invtsc,x-force-features=on"
	}
	if options.Threads > 1 {
		// Xen finds an AMD's siblings only in a leaf of CPUID that the emulator has, but does not offer.
		cpu += ",family=23,xlevel=0x8000001e,+topoext,x-force-features=on"
	}
	// The last socket may be short of cores.
	cores := (options.CPUs/options.Threads + options.Sockets - 1) / options.Sockets
	topology := fmt.Sprintf("%d,sockets=%d,cores=%d,threads=%d,maxcpus=%d", options.CPUs, options.Sockets, cores, options.Threads, options.Sockets*cores*options.Threads)
	xen := "console=com1 dom0_mem=512M,max:512M dom0_max_vcpus=1 dom0_vcpus_pin bootscrub=0 smap=0 smep=0 xpti=0 spec-ctrl=no sched=" + h.Scheduler
	if options.Sockets > 1 {
		// Sockets leave gaps in the CPUs' numbers, past which the emulator delivers only interrupts that name one CPU.
		xen += " apic=bigsmp"
	}
	arguments := []string{
		// Without SVM and nested paging there are no PVH guests, and so no live migration.
		"-cpu", cpu, "-smp", topology, "-m", "1536",
		"-nodefaults", "-display", "none", "-no-reboot", "-serial", "stdio",
		"-drive", "if=virtio,format=raw,cache=unsafe,file=" + quote(h.file("img")),
		"-virtfs", "local,mount_tag=share,security_model=none,multidevs=remap,path=" + quote(h.lab.Share),
		"-kernel", "xen", "-initrd", "vmlinux " + dom0 + ",initrd",
		"-append", xen,
	}
	if options.Counted {
		arguments = append(arguments, "-accel", "tcg,thread=single", "-icount", "shift=0,sleep=on")
	} else {
		arguments = append(arguments, "-accel", "tcg,thread=multi")
	}
	for i, tap := range []string{h.Name, h.Name + "c"} {
		arguments = append(arguments,
			"-netdev", fmt.Sprintf("tap,id=%s,ifname=%[1]s,script=no,downscript=no", tap),
			"-device", fmt.Sprintf("virtio-net-pci,netdev=%s,mac=52:54:00:00:0%d:0%d,romfile=", tap, i, h.number))
	}
	if options.Capture {
		arguments = append(arguments, "-object", "filter-dump,id=capture,maxlen=131072,netdev="+h.Name+",file="+quote(h.file("pcap")))
	}
	return arguments
}

// await retries until try succeeds, and returns its last error when the context ends.
func await(ctx context.Context, try func() error) error {
	for {
		err := try()
		if err == nil {
			return nil
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(200 * time.Millisecond):
		}
	}
}
