// Package xenctl is the interface to one Xen host, and its real back ends.
//
// A domain is what Xen runs, and has an id that lasts until it reboots or moves. A guest is
// what its operator sees: one UUID and one name, through any number of domains. Xen itself
// only schedules domains. The toolstack, xl or libvirt, builds them from a configuration, gives
// them their devices, and migrates them.
//
// Open picks a back end for the CPU, whose calls must be cheap: privcmd, which makes
// hypercalls, where the release of Xen is known and agrees with xl, and otherwise xl. The
// Toolstack and the Mover have an adapter for each of xl and libvirt. Package sim is a
// third back end, and internal/conformance holds all three to one behaviour.
//
// # Back ends
//
// Xen's control hypercalls can change with each release. The agent uses them only for a release
// that it knows, and only if they agree with xl about the host's memory and pools and about dom0.
// Otherwise it uses xl, and vcsched host show HOST says why. vcsched agent --backend privcmd or
// --backend xl forces one.
//
// Names and configurations go to xl as arguments and files, never through a shell. xl gets no
// variable of the agent's but PATH, and is killed if it hangs. output_format in /etc/xen/xl.conf
// must be left at json.
//
// # Migration
//
// The agents carry the stream between xl migrate and xl migrate-receive themselves, with no ssh.
//
//	Step                              The source's copy               The target's copy
//	memory is copied                  runs                            NAME--incoming, paused
//	the last pages are copied         suspended                       NAME--incoming, paused
//	the source gives its permission   NAME--migratedaway, suspended   NAME--incoming, paused
//	the target records it, tells xl   NAME--migratedaway, suspended   NAME, runs
//	the target reports                destroyed                       NAME, runs
//
// These rules keep that safe:
//
//   - The permission is held back until the target's agent has recorded it. The agent finds it by
//     following the lengths of the stream's records, so nothing in a guest's memory can pass for
//     it.
//
//   - The disks are handed over while the guest is suspended. The source waits for its back ends,
//     flushes, and only then ends the image. The target drops its cache, and only then opens the
//     disks. Both do so once more before the permission passes.
//
//   - Cancelling closes the stream, and xl cleans up. An xl that is still there 150 s later is
//     killed. The sender has 2 s more for each GiB that it must free.
//
//   - Resuming a suspended copy works without xl resume, which arrived in Xen 4.20. The agent
//     starts a migration of the copy and breaks it off, whereupon xl resumes it.
//
//   - The monitor, the xl process that carries out a guest's reboots, exits for good if it sees
//     the guest suspend, up to Xen 4.19. The agent therefore stops it with SIGSTOP for the length
//     of a migration, so a guest that is resumed still has one. If the agent is killed meanwhile,
//     a reboot of that guest waits until the agent starts again, or for kill -CONT by hand.
//
//   - A restarted agent waits for any xl that its predecessor left running. Each holds a lock in
//     /run/vcsched-xl.
//
// The stream of a PVH or HVM guest lists every page frame below 4 GiB, which adds 8 MiB to even
// the smallest guest.
//
// # Migration under libvirt
//
// Each end says libvirt's phases to its own daemon, and the image passes through a port on its loopback. The
// stream begins with the guest's XML, and then has the same image and the same handshake as xl's.
//
//	The source                              The target
//	Begin, which opens a job                defines the guest; Prepare, which opens a job
//	Perform: copies, and suspends it        restores it, paused
//	flushes the disks                       Finish, and asks for permission
//	sets its autostart aside; permits       records that; resumes it
//	Confirm; undefines the guest
//
// libvirt names no copy as xl does, and ends no job when its client dies. So each end keeps its stage in
// /run/vcsched-libvirt, from which Domains marks the copies, and Tidy finishes or undoes the move.
//
// # DRBD
//
// A Mirrorer reads /proc/drbd, and changes roles through drbdadm. It decides nothing. A target is promoted in
// Gate.Attach, the last moment before the toolstack opens the disks.
//
// # What it learns of a guest
//
// A guest's footprint follows libxl's formula: its target, its paging pool, its IOMMU tables and any
// stub domain. Its own account of its memory is data/vcsched/memory in xenstore, or else
// data/meminfo_total and data/meminfo_free, and it can forge them all. The size that it is told to
// have is memory/target, which it cannot write.
//
// Its pinning is the hard affinity in force, so xl vcpu-pin counts. Its disks and ties come from
// xl list -l, and from dom0's mounts and devices. Its CPU features are the 19 words of Xen's
// featureset in its CPU policy, which a hypercall reads.
//
// A look at a file has 10 s. At most one is outstanding for each share, so a dead NFS server holds
// one thread.
package xenctl
