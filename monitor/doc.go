// Package monitor turns samples of a host into what its VMs need, and what the
// host has to give. docs/needs.md explains the method.
package monitor
