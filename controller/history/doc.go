// Package history keeps the loads, yields and moves of a cluster on a controller's disk,
// outside the Raft log, and answers questions about them.
//
// Each controller samples its own view, and copies from the others what it has missed. So
// the history outlasts a restart, a change of leader, and the loss of a controller.
//
// # Words
//
//   - A subject is the cluster, a host, a VM or a job. Its id is a hash of its kind and its name or UUID.
//   - A row is one subject's quantities over one step of time, and a frame is the rows of all subjects.
//   - A tier keeps the newest frames of one length of step. Each tier's frames are merged from
//     those of the tier before it, once their step has ended. A step that has not is merged as it is read.
//
// # Format 1
//
// The file is a bbolt database. Numbers are big-endian, and times are seconds from 1970.
//
//	meta      "format" -> 1, in 4 bytes
//	index-N   time -> the frame's rows (4 bytes), and the seconds that they cover (a float32)
//	rows-N    time, the last row's id -> up to 52 rows, each an id and a float16 for each quantity
//	subjects  id -> HistorySubject, for VMs
//	moves     the time of its commit, its id -> Migration
//
// N is the tier. A change to any of that, or to the tiers' steps, needs a new format and a migration in open.
package history
