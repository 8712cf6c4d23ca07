package reason

// What ties a guest to its host.
var (
	Unread      = passing("its configuration has not been read yet")
	NoMigrate   = lasting("its configuration says nomigrate")
	Passthrough = lasting("it has a PCI device passed through")
	VirtualNUMA = lasting("Xen cannot migrate a guest with vNUMA")
	PV          = lasting("this build of Xen cannot migrate PV guests; PVH and HVM guests can move")
	LocalDisk   = lasting("its disk %q is not known to be shared; if it is, add it to the shared_disks setting")
	LocalDevice = lasting("it has devices that belong to its host: %v")
	Tied        = lasting("it has the tie %q: %s; if it is safe on other hosts, run: vcsched vm set %s --lift-tie %s")
	Owned       = lasting("%s owns it, so vcsched never moves, stops or restarts it")
	OwnerMoves  = lasting("%s owns it, so vcsched never moves, stops or restarts it; to move it, run: %s")
	Autostarted = lasting("%s would start it again at boot, from %s; 'vcsched vm set %s --autostart' has vcsched start it instead")
	SavedImage  = lasting("%s would restore it at boot, from the image %s")
	Homebound   = lasting("it can start only on %s, since %v")
	OnlyAtBoot  = lasting("it is started at boot, and not marked to restart")
	// Unsafe holds what package compat has against a host.
	Unsafe = lasting("%s")
)

// Why a VM that is marked to restart would not be.
var (
	Unrestartable   = lasting("%s would not be started again if its host failed: %v")
	ConfigLacksDisk = lasting("its stored config is out of date, and lacks its disk %q; give the present one with 'vcsched vm set %s --config'")
	ConfigAddsDisk  = lasting("its stored config is out of date, and has the disk %q, which it does not use; give the present one with 'vcsched vm set %s --config'")
)

// Why a guest may not start beside the others.
var (
	NameTaken      = lasting("a VM named %s already exists")
	WritersUnknown = lasting("%s has not reported, so it may have a guest on the same disk; if it is off, run 'vcsched host confirm-down'")
	BothWrite      = lasting("%q and %q would both write the disk %q")
	DiskHeld       = lasting("%q keeps the disk %q, since %s would start that guest again at boot")
	OneWrites      = lasting("%q and %q would share, and one would write, the disk %q")
)

// Guests that are in each other's way, or will be.
var (
	TwoCopies   = lasting("%s is reported running on both %s and %s")
	TwoWriters  = lasting("%s on %s and %s on %s both write the disk %q; stop one of them at once")
	TwoNamed    = lasting("two guests named %q run, on %s and on %s; if they are copies of one guest, stop one at once")
	SecondStart = lasting("%s runs on %s, and %v")
)

// UnsizedDom0 adds a cause to a want of memory.
var UnsizedDom0 = lasting("%v; Xen was booted without dom0_mem on %v, so dom0 holds the memory there: add dom0_mem=2G,max:2G or the like " +
	"to GRUB_CMDLINE_XEN_DEFAULT in /etc/default/grub.d/xen.cfg, run update-grub, and reboot")
