// Package faulttest holds no code but its tests, which `make test-faults` runs: real
// controller and agent processes, each in a network namespace of its own, are killed,
// frozen and partitioned. The hosts are simulated, and outlive their agents.
//
// The tests need root, unshare, ip and nft. They first move into new network, mount and
// process namespaces, so nothing that they make is seen outside or outlives them.
package faulttest
