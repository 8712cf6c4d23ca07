package reason

// What ties a guest to its host.
var (
	Unread      = passing("its configuration has not been read yet")
	NoMigrate   = lasting("its configuration says nomigrate")
	Passthrough = lasting("it has a PCI device passed through")
	VirtualNUMA = lasting("Xen cannot migrate a guest with vNUMA")
	PV          = lasting("this build of Xen cannot migrate PV guests; PVH and HVM guests can move")
	LocalDisk   = lasting("its disk %q is not known to be shared; if it is, add it to the shared_disks setting")
	// Unsafe holds what package compat has against a host.
	Unsafe = lasting("%s")
)
