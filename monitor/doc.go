// Package monitor turns samples of a host into what its VMs need.
package monitor
