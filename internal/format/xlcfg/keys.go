package xlcfg

import (
	"slices"
	"strings"

	"github.com/vcsched/vcsched/internal/format/suggest"
)

// knownKeys are those that xl reads from a guest's config.
var knownKeys = strings.Fields(`
	acpi acpi_firmware acpi_laptop_slate acpi_s3 acpi_s4 altp2m altp2m_count altp2mhvm apic arm_sci bios bios_path_override
	boot bootloader bootloader_args bootloader_restrict bootloader_user builder cap channel cmdline cpu_weight cpuid cpus
	cpus_soft device_model device_model_args device_model_args_hvm device_model_args_pv device_model_override
	device_model_stubdomain_override device_model_stubdomain_seclabel device_model_user device_model_version device_tree
	disk display dm_restrict driver_domain dtdev e820_host extra extratime firmware firmware_override gfx_passthru
	gic_version hap hdtype hpet hvm_pirq init_seclabel iomem ioports irqs kernel keymap latency llc_colors localtime
	max_event_channels max_grant_frames max_grant_version max_maptrack_frames maxmem maxvcpus mca_caps memory mmio_hole
	ms_vm_genid msr_relaxed name nestedhvm nographic nomigrate nr_spis nx on_crash on_poweroff on_reboot on_soft_reset
	on_watchdog oos opengl p9 pae passthrough pci pci_msitranslate pci_permissive pci_power_mgmt pci_seize period pool
	pvcalls pvshim pvshim_cmdline pvshim_extra pvshim_path ramdisk rdm rdm_mem_boundary root rtc_timeoffset sdl seclabel
	serial shadow_memory slice smbios smbios_firmware soundhw spice spice_clipboard_sharing spice_image_compression
	spice_streaming_video spiceagent_mouse spicedisable_ticketing spicehost spicepasswd spiceport spicetls_port
	spiceusbredirection spicevdagent stdvga stubdomain_cmdline stubdomain_kernel stubdomain_memory stubdomain_ramdisk sve
	tee timer_mode trap_unmapped_accesses tsc_mode type usb usbctrl usbdev usbdevice usbversion uuid vcpus vdispl
	vendor_device vfb vga videoram vif vif2 viridian virtio vkb vkb_device vmtrace_buf_kb vnc vncdisplay vnclisten
	vncpasswd vncunused vncviewer vnuma vpmu vpt_align vsnd vtpm vuart xauthority xen_platform_pci xen_platform_pci_bar_uc
	xend_suspend_evtchn_compat xenstore_feature_mask xenstore_quota`)

// obsoleteKeys are those of xm, which tools still write on purpose, and which xl ignores.
var obsoleteKeys = strings.Fields(`
	access_control blkif console_autoconnect cpu cpu_cap cpuid_check dhcp dns fda fdb features gateway guest_os_type hostname
	interface ioemu ip irq isa loader machine_address_size monitor netif netmask nfs_root nfs_server nics on_xend_start
	on_xend_stop s3_integrity superpages suppress_spurious_page_faults tpmif vcpu_avail vhpt vncconsole vscsi`)

// Doubts lists the keys that xl would silently ignore, and that look like slips for ones that it
// reads. They are not errors, since a newer xl may know them.
func (c *Config) Doubts() (doubts []error) {
	for _, s := range c.settings {
		if slices.Contains(knownKeys, s.key) || slices.Contains(obsoleteKeys, s.key) {
			continue
		}
		if meant := suggest.Slip(s.key, knownKeys); meant != "" {
			doubts = append(doubts, c.errorf(s.value.line, "xl ignores the key %q: did you mean %q?", s.key, meant))
		}
	}
	return doubts
}
