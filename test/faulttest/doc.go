// Package faulttest holds no code but its tests, which `make test-faults` runs: real
// controller and agent processes, each in a network namespace of its own, are killed,
// frozen and partitioned. The hosts are simulated, and outlive their agents.
//
// The tests need root, unshare, ip and nft. They first move into new network, mount and
// process namespaces, so nothing that they make is seen outside or outlives them.
//
// # The faults
//
// Three vcsched controller processes and three agents run in a network namespace each, over mutual
// TLS and gossip, with their state on disk. The hosts are simulated, in another process. Fifteen
// faults strike in turn while guests move: kill -9, SIGSTOP and one-way partitions, of the leader
// or of one end of a migration at a chosen step, and 20% packet loss. Six clients read and write
// through all three controllers, and Porcupine checks their history. Another test fills the disks
// of an agent and two controllers.
package faulttest
