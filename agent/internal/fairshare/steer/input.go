package steer

import (
	"time"

	"github.com/vcsched/vcsched/monitor"
	"github.com/vcsched/vcsched/sched"
	"github.com/vcsched/vcsched/xenctl"
)

// Input is all that one step learns. It can be kept as JSON.
type Input struct {
	Now time.Time
	// Host is a new listing, or nil. The first step needs one.
	Host    *Host `json:",omitempty"`
	Samples []Sample
	// Closing ends a window. Every running guest must then have a sample.
	Closing bool
}

// Sample is the state of a guest's vCPUs, which is nil if they could not be read.
type Sample struct {
	ID    xenctl.DomainID
	At    time.Time
	VCPUs []xenctl.VCPU
}

// Host is a host and its terms, as of one listing.
type Host struct {
	// Period is the mean time between samples, and scales every other time.
	Period         time.Duration
	Pools          []xenctl.Pool
	ThreadsPerCore int
	// Enforcing is set in the modes that set caps. Strict and Smoothing are the cluster's settings.
	Enforcing, Strict bool
	Smoothing         time.Duration
	// Traffic is that of all guests, in bytes a second.
	Traffic float64
	// Guests has dom0 first, and the rest by rising id.
	Guests []Guest
}

// Guest is a domain and its terms.
type Guest struct {
	ID   xenctl.DomainID
	UUID string
	Pool uint32
	// Affinity is empty for a guest that may use its whole pool, and for one that is not yet Described.
	Affinity              []int
	Described             bool
	OnlineVCPUs, MaxVCPUs int
	// A guest that is Moving is not Running, but keeps its need.
	Running, Moving bool
	// PartOfHost marks dom0, and the domains that work for the others as it does.
	PartOfHost bool
	// Operator is the cap and weight that it would have without us.
	Operator xenctl.Params
	// Claimed is set if its cap and weight are ours to set, and Stuck while they cannot be set.
	Claimed, Stuck bool

	Class                                     sched.Class
	Ignored                                   bool
	StatedNeed, Guarantee, Priority, JobYield float64
	// Inherited is what was known of it elsewhere. It is given once.
	Inherited *monitor.Estimate `json:",omitempty"`
}
