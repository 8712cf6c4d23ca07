package xenctl

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// This file classes every key of libxl's domain configuration, as libxl_types.idl has them from Xen 4.17
// to 4.22. A key that is in none of its tables ties the guest.

// harmlessKeys are the same on any host, or travel in the stream, or fail a move before any memory is copied.
var harmlessKeys = map[string]string{
	"": "on_poweroff on_reboot on_watchdog on_crash on_soft_reset vkbs",
	"c_info": `type hap oos ssidref ssid_label name domid uuid xsdata platformdata poolid run_hotplug_scripts passthrough
		xend_suspend_evtchn_compat`,
	"b_info": `max_vcpus avail_vcpus cpumap nodemap vcpu_soft_affinity numa_placement max_memkb target_memkb video_memkb
		shadow_memkb iommu_memkb rtc_timeoffset exec_ssidref exec_ssid_label localtime blkdev_start max_grant_frames
		max_maptrack_frames max_grant_version stubdomain_memkb stubdomain_cmdline device_model_ssidref device_model_ssid_label
		sched_params claim_mode event_channels cmdline acpi bootloader_args bootloader_restrict bootloader_user timer_mode apic
		tee arch_arm arch_x86.msr_relaxed altp2m_count trap_unmapped_accesses xenstore_feature_mask xenstore_quota`,
	"b_info.type.hvm": `bios pae apic acpi acpi_s3 acpi_s4 acpi_laptop_slate nx viridian viridian_enable viridian_disable
		timeoffset hpet vpt_align mmio_hole_memkb timer_mode smbios hdtype nographic vga keymap gfx_passthru_kind boot usb
		usbversion vkb_device soundhw xen_platform_pci xen_platform_pci_bar_uc vendor_device ms_vm_genid rdm.policy
		rdm_mem_boundary_memkb mca_caps pirq vnc.passwd sdl.opengl sdl.display sdl.xauthority`,
	"b_info.type.hvm.spice": `disable_ticketing passwd agent_mouse vdagent clipboard_sharing usbredirection image_compression
		streaming_video`,
	"b_info.type.pv":  "slack_memkb bootloader_args cmdline features",
	"b_info.type.pvh": "pvshim pvshim_cmdline pvshim_extra",
	"disks":           "backend_domid vdev removable is_cdrom direct_io_safe discard_enable trusted transport irq base grant_usage",
	"nics":            "backend_domid devid mtu vlan model mac ip ifname nictype rate_bytes_per_interval rate_interval_usecs gatewaydev trusted",
	"vfbs":            "backend_domid devid keymap vnc.passwd sdl.opengl sdl.display sdl.xauthority",
	"channels":        "backend_domid devid name connection.pty",
}

// checkedKeys are read into libxlConfig. The target is checked for them, or they forbid any move.
var checkedKeys = map[string]string{
	"":                "pcidevs usbdevs",
	"c_info":          "pool_name",
	"b_info":          "vcpu_hard_affinity cpuid disable_migrate vnuma_nodes kernel ramdisk bootloader",
	"b_info.type.hvm": "firmware system_firmware vnc.enable vnc.listen vnc.display vnc.findunused spice.enable spice.host spice.port spice.tls_port",
	"b_info.type.pv":  "kernel ramdisk bootloader",
	"disks":           "pdev_path readwrite",
	"nics":            "bridge backend_domname",
	"vfbs":            "vnc.enable vnc.listen vnc.display vnc.findunused",
}

// weighedKeys go to Config.Weigh. One whose name differs in xl.cfg has that name after a colon.
var weighedKeys = map[string]string{
	"": `rdms:rdm dtdevs:dtdev virtios:virtio vtpms:vtpm p9s:p9 pvcallsifs:pvcalls vdispls:vdispl vsnds:vsnd usbctrls:usbctrl
		vfbs.sdl.enable:sdl channels.connection.socket.path:channel.path`,
	"c_info": "driver_domain",
	"b_info": `tsc_mode device_model_version device_model_stubdomain:device_model_stubdomain_override stubdomain_kernel
		stubdomain_ramdisk device_model:device_model_override device_model_user extra:device_model_args
		extra_pv:device_model_args_pv extra_hvm:device_model_args_hvm ioports irqs iomem llc_colors device_tree
		nested_hvm:nestedhvm dm_restrict altp2m vmtrace_buf_kb vpmu`,
	"b_info.type.hvm": `nested_hvm:nestedhvm altp2m:altp2mhvm smbios_firmware acpi_firmware sdl.enable:sdl gfx_passthru serial
		serial_list:serial usbdevice usbdevice_list:usbdevice rdm.strategy:rdm`,
	"b_info.type.pv":  "e820_host",
	"b_info.type.pvh": "pvshim_path",
	"disks": `backend_domname:disk.backend backend:disk.backendtype format:disk.format script:disk.script
		specification:disk.specification colo_enable:disk.colo colo_restore_enable:disk.colo colo_host:disk.colo
		colo_port:disk.colo colo_export:disk.colo active_disk:disk.colo hidden_disk:disk.colo`,
	"nics": "script:vif.script coloft_forwarddev:vif.colo",
}

// libxlKeys has the name in xl.cfg of each weighed key, and nothing for any other known one, by its path in the JSON.
// libxlGroups has the paths that lead to those.
var libxlKeys, libxlGroups = func() (keys map[string]string, groups map[string]bool) {
	keys, groups = map[string]string{}, map[string]bool{"": true}
	add := func(table map[string]string, weighed bool) {
		for group, names := range table {
			for name := range strings.FieldsSeq(names) {
				name, inXL, renamed := strings.Cut(name, ":")
				if weighed && !renamed {
					inXL = name
				}
				path := keyPath(group, name)
				keys[path] = inXL
				for i, c := range path {
					if c == '.' {
						groups[path[:i]] = true
					}
				}
			}
		}
	}
	add(harmlessKeys, false)
	add(checkedKeys, false)
	add(weighedKeys, true)
	return keys, groups
}()

func keyPath(group, name string) string { return strings.TrimPrefix(group+"."+name, ".") }

// weighJSON weighs the value at a path of libxl's JSON, and all within it.
func (c *Config) weighJSON(path string, value any) {
	inXL, known := libxlKeys[path]
	object, isObject := value.(map[string]any)
	list, isList := value.([]any)
	switch {
	case known && inXL == "", value == nil:
	case isList && (known || libxlGroups[path]):
		for _, entry := range list {
			c.weighJSON(path, entry)
		}
	case known:
		c.Weigh(inXL, fmt.Sprint(value))
	case isObject && libxlGroups[path]:
		for _, name := range slices.Sorted(maps.Keys(object)) {
			c.weighJSON(keyPath(path, name), object[name])
		}
	case isObject && len(object) == 0, isList && len(list) == 0: // libxl prints a structure even if nothing in it is set
	default:
		// The value is not named, since it could be a secret.
		c.tie(Tie{Name: path, Why: "vcsched does not know this key of libxl's configuration"})
	}
}
