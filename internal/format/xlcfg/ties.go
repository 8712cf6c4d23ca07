package xlcfg

import (
	"cmp"
	"math/big"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/vcsched/vcsched/xenctl"
)

// Config is what xenctl would say of the guest once it runs, as far as its xl.cfg can tell.
// Its Bridges are those of a host with the usual script. Of its slices, only Disks may be changed.
func (g Guest) Config() xenctl.Config {
	config := g.ties
	config.Type, config.Footprint, config.Bridges = g.Type, xenctl.Bytes(g.Footprint), g.Bridges()
	for _, disk := range g.Disks {
		if disk.Target != "" {
			config.Disks = append(config.Disks, xenctl.NamedDisk(disk.Target, disk.Script, disk.Backend, disk.Writable))
		}
	}
	return config
}

// Bridges is BridgesWith the usual script.
func (g Guest) Bridges() []string { return g.BridgesWith("") }

// BridgesWith lists the bridges that the guest needs in a dom0 with the given default script,
// sorted, each once. An interface that names none uses the host's default.
func (g Guest) BridgesWith(script string) []string {
	var bridges []string
	for _, vif := range g.VIFs {
		if bridge := xenctl.BridgeOf(vif.Bridge, cmp.Or(vif.Script, script)); bridge != "" && inDom0(vif.Backend) {
			bridges = append(bridges, bridge)
		}
	}
	slices.Sort(bridges)
	return slices.Compact(bridges)
}

func inDom0(backend string) bool { return backend == "" || backend == "0" || backend == "Domain-0" }

// maxPins bounds the sets of CPUs that are kept of a config.
const maxPins = 64

// ties reads what else binds a guest to some hosts. It refuses nothing, and leaves to xl what it cannot read.
func (r *reader) ties(g Guest) xenctl.Config {
	has := func(key string) bool { return len(r.texts(key)) > 0 }
	ties := xenctl.Config{PCIPassthrough: has("pci") || has("usbdev"), Pool: strings.Join(r.texts("pool"), "")}
	bootKeys := []string{"kernel", "ramdisk", "firmware_override", "bios_path_override"}
	if has("bootloader") {
		bootKeys = []string{"bootloader"} // the kernel is then in the guest's disk
	}
	for _, key := range bootKeys {
		ties.BootFiles = append(ties.BootFiles, slices.DeleteFunc(r.texts(key), func(file string) bool { return !path.IsAbs(file) })...)
	}
	r.weigh(&ties, g)
	for _, disk := range g.Disks {
		ties.Backends = append(ties.Backends, disk.Backend)
	}
	for _, vif := range g.VIFs {
		ties.Backends = append(ties.Backends, vif.Backend)
	}
	ties.Backends = slices.Compact(slices.Sorted(slices.Values(slices.DeleteFunc(ties.Backends, inDom0))))
	lists := slices.Compact(r.texts("cpus"))
	for _, list := range lists[:min(len(lists), maxPins)] {
		if cpus := parseCPUs(list); len(cpus) > 0 {
			ties.Pins = append(ties.Pins, cpus)
		}
	}
	return ties
}

// weigh has xenctl class each setting, as it does those of a running guest.
func (r *reader) weigh(ties *xenctl.Config, g Guest) {
	for _, s := range r.settings {
		for _, text := range r.texts(s.key) {
			ties.Weigh(s.key, text)
		}
	}
	for _, disk := range g.Disks {
		ties.Weigh("disk.script", disk.Script)
		ties.Weigh("disk.backend", disk.Backend)
		ties.Weigh("disk.format", disk.Format)
	}
	for _, vif := range g.VIFs {
		ties.Weigh("vif.script", vif.Script)
	}
	for _, channel := range r.texts("channel") {
		ties.Weigh("channel.path", parameters(channel)("path"))
	}

	// An HVM guest has VNC unless it says otherwise, and any other only if it asks.
	top := func(key string) string { return strings.Join(r.texts(key), "") }
	var displays []func(key string) string
	if g.Type == "hvm" || top("vnc") != "" {
		displays = append(displays, top)
	}
	for _, vfb := range r.texts("vfb") {
		displays = append(displays, parameters(vfb))
	}
	number := func(text string) int { n, _ := strconv.Atoi(text); return n }
	for _, value := range displays {
		ties.Weigh("sdl", value("sdl"))
		if value("vnc") != "0" {
			ties.WeighVNC(value("vnclisten"), number(value("vncdisplay")), value("vncunused") != "0")
		}
	}
	if number(top("spice")) != 0 {
		ties.WeighListener("spicehost", top("spicehost"), number(top("spiceport")), number(top("spicetls_port")))
	}
}

// parameters looks up the values in an entry like "vnc=1, vncdisplay=3".
func parameters(entry string) func(key string) string {
	return func(key string) (value string) {
		for parameter := range strings.SplitSeq(entry, ",") {
			if name, text, _ := strings.Cut(parameter, "="); strings.TrimSpace(name) == key {
				value = strings.TrimSpace(text)
			}
		}
		return value
	}
}

// texts returns a key's strings that are not empty, whether it has one or a list.
func (r *reader) texts(key string) (texts []string) {
	value, _ := r.Get(key)
	for _, item := range append([]Value{value}, value.Items...) {
		if item.Text != "" {
			texts = append(texts, item.Text)
		}
	}
	return texts
}

// parseCPUs reads a list like "0-3,^2,6". It is nil for one that depends on the host, as with "all" or "node:1".
func parseCPUs(list string) []int {
	const maxCPU = 1<<14 - 1
	var set, run big.Int
	one := big.NewInt(1)
	for part := range strings.SplitSeq(list, ",") {
		part, excluded := strings.CutPrefix(strings.TrimSpace(part), "^")
		from, to, _ := strings.Cut(part, "-")
		first, firstErr := strconv.Atoi(from)
		last, lastErr := strconv.Atoi(cmp.Or(to, from))
		if firstErr != nil || lastErr != nil || first > last || last > maxCPU {
			return nil
		}
		run.Lsh(run.Sub(run.Lsh(one, uint(last-first+1)), one), uint(first))
		if excluded {
			set.AndNot(&set, &run)
		} else {
			set.Or(&set, &run)
		}
	}
	var cpus []int
	for cpu := range set.BitLen() {
		if set.Bit(cpu) == 1 {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}
