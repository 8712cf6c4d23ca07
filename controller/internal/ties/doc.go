// Package ties says what binds a guest to its host, and so where else it may run. Moves,
// restarts, jobs and N+1 all ask here, and hand the answers to the planner.
//
// A guest is fixed if it may not move at all: another toolstack owns it, its host would start
// it again, or it uses a device or a disk of that host. A host is barred to a guest that needs
// something it lacks, like a bridge or a kernel. A guest's home is the host where it last ran.
//
// A move is judged by the facts of the running guest, and a start by those of its xl.cfg. No
// start may give a disk a second writer, so the Index also records who uses which disk.
//
// # Disks
//
// The controller knows the disks of every guest, whoever started it. It starts no task or VM on a
// disk that another guest uses, if either writes it, and vm set --config refuses such a config, or
// one that names another VM. Links are seen through by the host: each guest is built paused, and
// runs only if what its disks lead to is free.
//
//   - A path, links to it, and the same file under another mount of its export. Its name in
//     messages and in shared_disks: the path.
//   - /dev/VG/LV, /dev/mapper/VG-LV, and devices with one WWID or device-mapper UUID. Its name in
//     messages and in shared_disks: the path.
//   - drbd:r0, /dev/drbd/by-res/r0/0, and its /dev/drbdN. Its name in messages and in
//     shared_disks: drbd:r0.
//   - block-iscsi's iqn=IQN,portal=..., iscsi://HOST/IQN/0, and its link in /dev/disk/by-path. Its
//     name in messages and in shared_disks: iscsi:IQN/0.
//   - nbd:HOST:PORT, nbd://HOST:PORT, and block-nbd's HOST PORT. Its name in messages and in
//     shared_disks: nbd:HOST:PORT.
//   - rbd:POOL/IMAGE with any options, and its mapped device. Its name in messages and in
//     shared_disks: rbd:POOL/IMAGE.
//   - Any other script's target. Its name in messages and in shared_disks: SCRIPT:TARGET.
//
// An alert comes with the first reports that show two running guests with one UUID or one name, or
// writing one disk. Disks of one name on two hosts count as one there only if they are shared or
// have one WWID or UUID.
package ties
