// Package xenctl is the interface to one Xen host, and its real back ends.
//
// A domain is what Xen runs, and has an id that lasts until it reboots or moves. A guest is
// what its operator sees: one UUID and one name, through any number of domains. Xen itself
// only schedules domains. The toolstack, here xl, builds them from a configuration, gives
// them their devices, and migrates them.
//
// Open picks a back end for the Scheduler, whose calls must be cheap: privcmd, which makes
// hypercalls, where the release of Xen is known and agrees with xl, and otherwise xl. The
// Toolstack and the Migrator always run xl. Package sim is a third back end, and
// internal/conformance holds all three to one behaviour.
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
//   - Memory is copied. Source's copy: runs. Target's copy: NAME--incoming, paused.
//
//   - The last pages are copied. Source's copy: suspended. Target's copy: NAME--incoming, paused.
//
//   - The source gives permission to run. Source's copy: NAME--migratedaway, suspended. Target's
//     copy: NAME--incoming, paused.
//
//   - The target's agent records that, and then tells xl. Source's copy: NAME--migratedaway,
//     suspended. Target's copy: NAME, runs.
//
//   - The target reports. Source's copy: destroyed. Target's copy: NAME, runs.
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
// # What it learns of a guest
//
//   - Memory footprint. From: libxl's formula: the target, the paging pool, IOMMU tables and any
//     stub domain.
//   - The guest's own account of its memory. From: data/vcsched/memory in xenstore, or else
//     data/meminfo_total and data/meminfo_free. The guest can forge them all.
//   - The size that it is told to have. From: memory/target, which it cannot write.
//   - Pinning. From: the hard affinity in force, so xl vcpu-pin counts.
//   - What ties it to its host, and its disks. From: xl list -l, and dom0's mounts and devices.
//   - CPU features. From: its CPU policy, by hypercall: the 19 words of Xen's featureset.
//
// A look at a file has 10 s. At most one is outstanding for each share, so a dead NFS server holds
// one thread.
package xenctl
