package xenctl

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"slices"
)

// libxlConfig is part of libxl's JSON, which leaves out whatever has its default value.
type libxlConfig struct {
	Create struct {
		Type, Name, UUID, HAP string
		Pool                  string `json:"pool_name"`
	} `json:"c_info"`
	Build struct {
		VCPUs      int64             `json:"max_vcpus"`
		MaxKiB     Bytes             `json:"max_memkb"`
		TargetKiB  Bytes             `json:"target_memkb"`
		ShadowKiB  Bytes             `json:"shadow_memkb"`
		IOMMUKiB   Bytes             `json:"iommu_memkb"`
		VideoKiB   Bytes             `json:"video_memkb"`
		StubKiB    Bytes             `json:"stubdomain_memkb"`
		Stub       string            `json:"device_model_stubdomain"`
		NoMigrate  string            `json:"disable_migrate"`
		VNUMANodes []json.RawMessage `json:"vnuma_nodes"`
		Pins       [][]int           `json:"vcpu_hard_affinity"`
		// Some boot files are kept by the guest's type.
		libxlBoot
		PV  libxlBoot `json:"type.pv"`
		HVM struct {
			libxlBoot
			VNC   libxlVNC
			Spice struct {
				Enable, Host string
				Port         int
				TLSPort      int `json:"tls_port"`
			}
		} `json:"type.hvm"`
	} `json:"b_info"`
	Disks []libxlDisk
	NICs  []struct {
		DevID                           int
		Bridge, IfName, NICType, Script string
		Backend                         string `json:"backend_domname"`
	}
	VFBs             []struct{ VNC libxlVNC }
	PCIDevs, USBDevs []json.RawMessage

	// whole is all of the JSON.
	whole map[string]any
}

type libxlVNC struct {
	Enable, Listen, FindUnused string
	Display                    int
}

type libxlBoot struct {
	Kernel, Ramdisk, Bootloader, Firmware string
	SystemFirmware                        string `json:"system_firmware"`
}

type libxlDisk struct {
	Path      string `json:"pdev_path"`
	Backend   string `json:"backend_domname"`
	Script    string
	Format    string
	ReadWrite int
}

var errNoRecord = errors.New("xl has no configuration for it: it is being built, or its device model does not answer")

func (h *hypervisor) Config(ctx context.Context, id DomainID) (Config, error) {
	domain, err := findDomain(ctx, h, id)
	if err != nil {
		return Config{}, err
	}
	// The stored configuration does not follow xl vcpu-pin.
	vcpus, err := h.listVCPUs(ctx, id.argument())
	if len(vcpus[id]) == 0 {
		return Config{}, explain(ctx, h, id, cmp.Or(err, errors.New("xl lists no vCPUs")))
	}
	config, err := h.storedConfig(ctx, domain)
	if errors.Is(err, errNoRecord) && h.runsWithoutRecord(ctx, domain) {
		config, err = Config{Footprint: domain.Memory, Owner: ownerWithoutRecord("/")}, nil
	}
	if err != nil {
		return Config{}, explain(ctx, h, id, fmt.Errorf("domain %d: %w", id, err))
	}
	config.Can, config.Affinity = config.Owner.Can(), affinity(vcpus[id])
	if fast, is := h.CPU.(*privcmdScheduler); is {
		config.CPUFeatures = fast.featuresOf(id)
	}
	return config, nil
}

func (h *hypervisor) storedConfig(ctx context.Context, d Domain) (Config, error) {
	listing, err := h.run(ctx, "list", "-l", d.ID.argument())
	if err != nil {
		return Config{}, err
	}
	stored, err := parseConfig(listing)
	if err != nil {
		return Config{}, err
	}
	config := stored.summary(d.ID)
	for _, spec := range stored.Disks {
		if spec.Path == "" { // an empty drive
			continue
		}
		if err := h.addDisk(ctx, &config, spec); err != nil {
			return Config{}, err
		}
	}
	h.markScripted(ctx, d.ID, config.Disks)
	// Where the pages cannot be counted, any guest below its maxmem may have some.
	if onDemand, err := h.PopulatesOnDemand(ctx, d.ID); onDemand || err != nil && config.Type != "pv" && stored.Build.TargetKiB < stored.Build.MaxKiB {
		config.tie(OnDemand)
	}
	found, err := look(ctx, &h.files, ganetiFile("/", d), nil, func() ownership { return ownerOf("/", d) })
	if config.Owner = found.owner; found.doubt.Name != "" {
		config.tie(found.doubt)
	}
	if config.Owner == Libvirt {
		h.weighLibvirt(ctx, &config, d)
	}
	return config, err
}

func parseConfig(listing string) (libxlConfig, error) {
	var domains []struct{ Config json.RawMessage }
	if err := json.Unmarshal([]byte(listing), &domains); err != nil {
		return libxlConfig{}, notJSON(err)
	}
	if len(domains) != 1 {
		return libxlConfig{}, errNoRecord
	}
	var config libxlConfig
	if err := cmp.Or(json.Unmarshal(domains[0].Config, &config), json.Unmarshal(domains[0].Config, &config.whole)); err != nil {
		return libxlConfig{}, notJSON(err)
	}
	return config, nil
}

func notJSON(err error) error {
	return fmt.Errorf("cannot read xl's JSON; is output_format set in /etc/xen/xl.conf? %w", err)
}

func (c libxlConfig) summary(id DomainID) Config {
	config := Config{
		Type:      c.Create.Type,
		Footprint: c.footprint(),
		// A USB device ties a guest to its host just as a PCI device does.
		PCIPassthrough: len(c.PCIDevs)+len(c.USBDevs) > 0,
		VNUMA:          len(c.Build.VNUMANodes) > 0,
		NoMigrate:      c.Build.NoMigrate == "True",
		BootFiles:      c.bootFiles(), Pool: c.Create.Pool,
	}
	config.weighJSON("", c.whole)
	c.weighDisplays(&config)
	for _, disk := range c.Disks {
		if !isDom0(disk.Backend) {
			config.Backends = with(config.Backends, disk.Backend)
		}
	}
	for _, pin := range c.Build.Pins {
		if len(pin) > 0 && !slices.ContainsFunc(config.Pins, func(other []int) bool { return slices.Equal(other, pin) }) {
			config.Pins = append(config.Pins, pin)
		}
	}
	for _, nic := range c.NICs {
		if !isDom0(nic.Backend) {
			config.Backends = with(config.Backends, nic.Backend)
			continue
		}
		config.Bridges = with(config.Bridges, BridgeOf(cmp.Or(nic.Bridge, "xenbr0"), nic.Script))
		name := cmp.Or(nic.IfName, fmt.Sprintf("vif%d.%d", id, nic.DevID))
		config.Interfaces = append(config.Interfaces, name)
		if c.Create.Type == "hvm" && nic.NICType != "vif" {
			config.Interfaces = append(config.Interfaces, name+"-emu")
		}
	}
	return config
}

func (c libxlConfig) namedDisks() (disks []Disk) {
	for _, spec := range c.Disks {
		disks = append(disks, spec.named())
	}
	return disks
}

func (c libxlConfig) secrets() (s secrets) {
	for _, spec := range c.Disks {
		s.add(spec.Path, spec.Script)
	}
	return s
}

func (d libxlDisk) named() Disk { return NamedDisk(d.Path, d.Script, d.Backend, d.ReadWrite != 0) }

func isDom0(backend string) bool { return backend == "" || backend == "0" || backend == "Domain-0" }

// with adds a name to a list, unless it is empty or there.
func with(names []string, name string) []string {
	if name == "" || slices.Contains(names, name) {
		return names
	}
	return append(names, name)
}

// bootFiles leaves out a name like "pygrub", which Xen finds among its own files.
func (c libxlConfig) bootFiles() (files []string) {
	for _, boot := range []libxlBoot{c.Build.libxlBoot, c.Build.PV, c.Build.HVM.libxlBoot} {
		if boot.Bootloader != "" {
			boot.Kernel, boot.Ramdisk = "", "" // these are then in the guest's disk
		}
		for _, file := range []string{boot.Kernel, boot.Ramdisk, boot.Bootloader, boot.Firmware, boot.SystemFirmware} {
			if path.IsAbs(file) {
				files = with(files, file)
			}
		}
	}
	return files
}

func (c libxlConfig) weighDisplays(config *Config) {
	var servers []libxlVNC
	if c.Create.Type == "hvm" {
		servers = append(servers, c.Build.HVM.VNC)
	}
	for _, vfb := range c.VFBs {
		servers = append(servers, vfb.VNC)
	}
	for _, vnc := range servers {
		if vnc.Enable != "False" {
			config.WeighVNC(vnc.Listen, vnc.Display, vnc.FindUnused != "False")
		}
	}
	if spice := c.Build.HVM.Spice; spice.Enable == "True" {
		config.WeighListener("spicehost", spice.Host, spice.Port, spice.TLSPort)
	}
}

func (c libxlConfig) footprint() Bytes {
	b := c.Build
	sizes := Sizes{
		Type: c.Create.Type, MaxVCPUs: int(b.VCPUs), Memory: b.TargetKiB << 10, MaxMemory: b.MaxKiB << 10,
		NoHAP: c.Create.HAP == "False", Paging: b.ShadowKiB << 10, IOMMU: b.IOMMUKiB << 10,
		Stub: b.Stub == "True", StubMemory: b.StubKiB << 10, Video: b.VideoKiB << 10,
	}
	return sizes.Footprint()
}

func affinity(vcpus []listedVCPU) []int {
	var cpus []int
	for _, v := range vcpus {
		if v.affinity == nil {
			return nil
		}
		cpus = append(cpus, v.affinity...)
	}
	slices.Sort(cpus)
	return slices.Compact(cpus)
}
