package xenctl

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// libxlConfig is part of libxl's JSON, which leaves out whatever has its default value.
type libxlConfig struct {
	Create struct{ Type, Name, UUID, HAP string } `json:"c_info"`
	Build  struct {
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
	} `json:"b_info"`
	Disks []libxlDisk
	NICs  []struct {
		DevID                           int
		Bridge, IfName, NICType, Script string
	}
	PCIDevs, USBDevs []json.RawMessage
}

type libxlDisk struct {
	Path      string `json:"pdev_path"`
	Backend   string `json:"backend_domname"`
	Script    string
	ReadWrite int
}

func (h *hypervisor) Config(ctx context.Context, id DomainID) (Config, error) {
	// The stored configuration does not follow xl vcpu-pin.
	vcpus, err := h.listVCPUs(ctx, id.argument())
	if len(vcpus[id]) == 0 {
		return Config{}, explain(ctx, h, id, cmp.Or(err, errors.New("xl lists no vCPUs")))
	}
	listing, err := h.run(ctx, "list", "-l", id.argument())
	if err != nil {
		return Config{}, explain(ctx, h, id, err)
	}
	stored, err := parseConfig(listing)
	if err != nil {
		return Config{}, explain(ctx, h, id, fmt.Errorf("domain %d: %w", id, err))
	}
	config := stored.summary(id)
	config.Affinity = affinity(vcpus[id])
	config.Disks, err = describeDisks(ctx, stored.Disks)
	return config, err
}

func parseConfig(listing string) (libxlConfig, error) {
	var domains []struct{ Config libxlConfig }
	if err := json.Unmarshal([]byte(listing), &domains); err != nil {
		return libxlConfig{}, notJSON(err)
	}
	if len(domains) != 1 {
		return libxlConfig{}, errors.New("xl has no configuration for it: it is being built, or another toolstack made it")
	}
	return domains[0].Config, nil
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
	}
	for _, nic := range c.NICs {
		bridge := cmp.Or(nic.Bridge, "xenbr0")
		if i := strings.IndexAny(bridge, ".:"); i > 0 && strings.Contains(nic.Script, "openvswitch") {
			bridge = bridge[:i] // the rest are VLANs
		}
		bridged := !strings.Contains(nic.Script, "vif-route") && !strings.Contains(nic.Script, "vif-nat")
		if bridged && !slices.Contains(config.Bridges, bridge) {
			config.Bridges = append(config.Bridges, bridge)
		}
		name := cmp.Or(nic.IfName, fmt.Sprintf("vif%d.%d", id, nic.DevID))
		config.Interfaces = append(config.Interfaces, name)
		if c.Create.Type == "hvm" && nic.NICType != "vif" {
			config.Interfaces = append(config.Interfaces, name+"-emu")
		}
	}
	return config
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
