// Package monitor turns samples of a host into what its VMs need, and what the
// host has to give. docs/needs.md explains the method.
//
// An Estimator follows one VM. It sums samples of the vCPUs over a window, which gives the
// use, and from the blocked flag how long the VM rested. A VM that runs freely needs what it
// uses. One that is held back needs between that and what it would use with no waiting, and
// asks for a probe: a moment of freedom, in which it works off its backlog and then shows its
// need. A leap is a change of need that noise cannot explain. The package reads no clock and
// sets no cap; its caller does both.
package monitor
