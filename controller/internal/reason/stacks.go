package reason

// What holds a guest of libvirt's.
var (
	LibvirtHeld      = lasting("the setting move_libvirt is off; 'vcsched set move_libvirt=true' lets vcsched move libvirt's guests, and to move this one yourself, run: %s")
	DefinitionUnread = passing("its definition has yet to be read from libvirt")
	OtherFormat      = lasting("%s runs it, and its config is for %s")
)

// What holds a guest on DRBD.
var (
	MirrorsHeld     = lasting("it is on DRBD, and the setting move_drbd is off; 'vcsched set move_drbd=true' lets vcsched move it")
	MirrorShared    = lasting("the DRBD resource %s has volumes that are not this guest's, and DRBD promotes them all together")
	NoMirror        = lasting("%s has no copy of the DRBD resource %s")
	MirrorDegraded  = lasting("the DRBD resource %s is not in sync on %s: %s")
	MirrorSyncing   = passing("the DRBD resource %s is being brought into sync: %s")
	MirrorBehind    = lasting("%s has written to the DRBD resource %s without its peer, so the copy on %s is old")
	MirrorPrimary   = lasting("the DRBD resource %s is primary on %s")
	MirrorUnfenced  = lasting("the DRBD resource %s has lost its link on %s, and its peer is not known to be off or secondary")
	MirrorUnguarded = lasting("the DRBD resource %s lets a primary that is cut off write on, so its peer is never known to have every write; " +
		"give it 'fencing resource-and-stonith' as docs/drbd.md shows, or accept that loss with: vcsched vm set %s --lift-tie %s")
)
