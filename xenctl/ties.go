package xenctl

import (
	"net/netip"
	"path"
	"slices"
	"strconv"
	"strings"
)

// Tie is something about a guest that is not known to be safe on another host.
type Tie struct {
	// Name is what an operator types to lift it: a key of xl.cfg, with its value if that matters.
	Name, Why string
	// OnlyMoves says that it bears on live migration alone, so the guest may be restarted elsewhere.
	OnlyMoves bool
}

// OnDemand is the tie of a guest that has pages which Xen has yet to give it.
var OnDemand = Tie{"populate-on-demand", "it booted with less than its maxmem, and a move makes Xen find all its missing pages or crash it", true}

// rule says which values of a key tie a guest.
type rule struct {
	why       string
	onlyMoves bool
	// safe lists the values that do not. A tie of such a key is named with its value.
	// Without a list, the key is a switch or a list of devices, and ties the guest if it is on.
	safe []string
}

const (
	ownDevice     = "it uses a device, a socket or a port of its host"
	notInStream   = "the migration stream does not carry that state"
	unknownScript = "vcsched does not know what the script sets up in dom0"
	ownQEMU       = "vcsched does not know what these arguments of QEMU take from the host"
	otherQEMU     = "such a device model has not been shown to hand its disks over"
)

// rules are by the keys of xl.cfg. A parameter of an entry follows its list's key, as in "vif.script".
var rules = map[string]rule{
	"nestedhvm":      {why: "Xen does not carry a nested hypervisor's state, so its inner guests would be lost", onlyMoves: true},
	"altp2m":         {why: notInStream, onlyMoves: true, safe: []string{"disabled"}},
	"altp2mhvm":      {why: notInStream, onlyMoves: true},
	"vpmu":           {why: notInStream, onlyMoves: true},
	"vmtrace_buf_kb": {why: notInStream, onlyMoves: true},
	"usbctrl":        {why: notInStream, onlyMoves: true},
	"tsc_mode":       {why: "its clock would jump, and run at the other host's rate", onlyMoves: true, safe: []string{"default", "always_emulate", "1"}},

	"device_model_args":                {why: ownQEMU},
	"device_model_args_pv":             {why: ownQEMU},
	"device_model_args_hvm":            {why: ownQEMU},
	"device_model_user":                {why: "its QEMU runs as a user of its host"},
	"device_model_version":             {why: otherQEMU, onlyMoves: true, safe: []string{"qemu_xen", "qemu-xen"}},
	"device_model_stubdomain_override": {why: otherQEMU, onlyMoves: true},
	"dm_restrict":                      {why: otherQEMU, onlyMoves: true},

	"serial":        {why: ownDevice, safe: []string{"pty", "null", "none", "vc"}},
	"usbdevice":     {why: ownDevice, safe: []string{"tablet", "mouse", "keyboard", "wacom-tablet"}},
	"channel.path":  {why: ownDevice, safe: []string{}},
	"sdl":           {why: "it draws on its host's own display"},
	"driver_domain": {why: "it serves devices to the guests of its host"},
	"gfx_passthru":  {why: ownDevice},
	"e820_host":     {why: "it has its host's map of memory"},
	"llc_colors":    {why: "it has a part of its host's cache"},
	"rdm":           {why: ownDevice},
	"dtdev":         {why: ownDevice},
	"pvcalls":       {why: ownDevice},
	"vdispl":        {why: ownDevice},
	"vsnd":          {why: ownDevice},

	"vif.script": {why: "its routes or addresses are set up in its own dom0, where the network would go on sending", safe: []string{"vif-bridge", "vif-openvswitch"}},
	"vif.colo":   {why: "COLO replicates it"},

	"disk.script":        {why: unknownScript, safe: []string{"block", "block-iscsi", "block-nbd", "block-enbd", "block-drbd"}},
	"disk.backend":       {why: "vcsched can neither flush nor identify a disk that another domain serves", safe: []string{"Domain-0"}},
	"disk.backendtype":   {why: "vcsched cannot flush a disk of that back end", onlyMoves: true, safe: []string{"phy", "qdisk"}},
	"disk.specification": {why: "vcsched cannot flush a disk of that back end", onlyMoves: true, safe: []string{"xen"}},
	"disk.format":        {why: "vcsched can neither find the backing files of such an image nor hand it over", safe: []string{"raw", "qcow2", "empty"}},
	"disk.colo":          {why: "COLO replicates it"},
}

// Weigh adds to a guest's configuration what one value of one key of xl.cfg asks of a host.
// It takes a list entry by entry. A key that it has no rule for adds nothing.
func (c *Config) Weigh(key, value string) {
	if strings.HasSuffix(key, ".script") {
		value = strings.TrimPrefix(value, "/etc/xen/scripts/")
	}
	r, ruled := rules[key]
	switch {
	case value == "" || value == "0" || value == "False":
	case slices.Contains([]string{"iomem", "ioports", "irqs", "p9", "virtio", "vtpm"}, key), key == "usbdevice" && strings.HasPrefix(value, "host:"):
		c.Devices = with(c.Devices, key)
		slices.Sort(c.Devices)
	case slices.Contains([]string{"device_model_override", "smbios_firmware", "acpi_firmware", "pvshim_path", "device_tree", "stubdomain_kernel", "stubdomain_ramdisk"}, key):
		if path.IsAbs(value) {
			c.BootFiles = with(c.BootFiles, value)
		}
	case !ruled || slices.Contains(r.safe, value):
	case r.safe == nil:
		c.tie(Tie{key, r.why, r.onlyMoves})
	default:
		c.tie(Tie{key + "=" + value, r.why, r.onlyMoves})
	}
}

// WeighVNC is Weigh for a VNC server. One that looks for an unused port can listen on any host.
func (c *Config) WeighVNC(listen string, display int, findsUnused bool) {
	const firstPort = 5900
	address := listen
	if i := strings.LastIndexByte(listen, ':'); i >= 0 {
		if number, err := strconv.Atoi(listen[i+1:]); err == nil {
			address, display = listen[:i], number
		}
	}
	if findsUnused {
		c.WeighListener("vnclisten", address)
	} else {
		c.WeighListener("vnclisten", address, firstPort+display)
	}
}

// WeighListener is Weigh for a server of QEMU's, whose address a key gives. QEMU starts only after all
// memory has arrived, so a server that cannot listen would fail a move at its very end.
func (c *Config) WeighListener(key, address string, ports ...int) {
	ip, _ := netip.ParseAddr(strings.Trim(address, "[]"))
	if address != "" && address != "localhost" && !ip.IsUnspecified() && !ip.IsLoopback() {
		c.tie(Tie{Name: key + "=" + address, Why: "its display listens on an address of its host"})
	}
	for _, port := range ports {
		if port > 0 && !slices.Contains(c.Ports, port) {
			c.Ports = append(c.Ports, port)
		}
	}
}

func (c *Config) tie(tie Tie) {
	if i, found := slices.BinarySearchFunc(c.Ties, tie.Name, func(t Tie, name string) int { return strings.Compare(t.Name, name) }); !found {
		c.Ties = slices.Insert(c.Ties, i, tie)
	}
}
