package share

import (
	"math"
	"slices"
)

// Kind says what a VM is owed before the rest is shared at one yield.
type Kind int

const (
	// Batch VMs are owed nothing.
	Batch Kind = iota
	// Auto VMs are owed all that they need, if plain Xen would give them that.
	Auto
	// Queueing VMs are owed that too, and otherwise their plain share, as far as services and priorities leave it.
	Queueing
	// Service VMs are owed their plain share, and then the rest of their need.
	Service
)

// Standing is a VM's kind, and its weight under plain Xen, which is above zero.
type Standing struct {
	Kind   Kind
	Weight float64
	// Priority matters only beside a Queueing VM.
	Priority float64
}

// NewStanding takes a weight of zero for the default: as many vCPUs as the need takes.
func NewStanding(kind Kind, need, weight float64) Standing {
	if weight == 0 {
		weight = max(1, math.Ceil(need))
	}
	return Standing{kind, weight, 1}
}

const (
	// keepAlive is the part of its plain share that services cannot take from a VM.
	keepAlive = 0.2
	// tolerance lets a need that was itself worked out as a plain share count as met.
	tolerance = 1e-9
)

// Protect raises the floors of a host's demands to what they are owed, for Fill. Guarantees
// come first, then the VMs that plain Xen would satisfy, then enough to keep every VM
// alive, then services, and then queues.
// It allocates nothing, and changes nothing if all are Batch.
func Protect(capacity float64, demands []Demand, standings []Standing) {
	level := plainLevel(capacity, demands, standings)
	if math.IsInf(level, 1) {
		return
	}
	plain := func(i int) float64 { return min(demands[i].Ceiling, level*standings[i].Weight) }
	// served VMs come before the rest.
	served := func(i int) bool {
		kind := standings[i].Kind
		return kind == Service || kind != Batch && demands[i].Ceiling <= plain(i)*(1+tolerance)
	}
	raise(capacity, demands, func(i int) float64 { return only(served(i), plain(i)) })
	if slices.ContainsFunc(standings, func(s Standing) bool { return s.Kind == Service }) {
		raise(capacity, demands, func(i int) float64 { return keepAlive * plain(i) })
		raise(capacity, demands, func(i int) float64 { return only(standings[i].Kind == Service, demands[i].Ceiling) })
	}
	// The rest give way to services, and to one another's priorities.
	claim := func(i int) float64 { return only(!served(i), plain(i)*standings[i].Priority) }
	left, had := capacity, 0.0
	for i, d := range demands {
		left -= only(served(i), d.Floor)
		had += claim(i)
	}
	raise(capacity, demands, func(i int) float64 {
		return only(!served(i) && standings[i].Kind == Queueing, min(plain(i), claim(i)*left/had))
	})
}

func only(condition bool, cores float64) float64 {
	if condition {
		return cores
	}
	return 0
}

// raise lifts each floor to what is owed, or if the capacity does not allow that, by the same part of the way.
func raise(capacity float64, demands []Demand, owed func(i int) float64) {
	left, asked := capacity, 0.0
	for i, d := range demands {
		left -= d.Floor
		asked += max(0, owed(i)-d.Floor)
	}
	if left <= 0 || asked == 0 {
		return
	}
	for i, d := range demands {
		demands[i].Floor = max(d.Floor, owed(i)-max(0, 1-left/asked)*(owed(i)-d.Floor))
	}
}

// plainLevel is the CPU that plain Xen gives a unit of weight, or +Inf if it meets every demand.
func plainLevel(capacity float64, demands []Demand, standings []Standing) float64 {
	// Each pass hands what the modest leave to the rest, so the level only rises.
	for level := 0.0; ; {
		left, rivals := capacity, 0.0
		for i, d := range demands {
			if d.Ceiling <= level*standings[i].Weight {
				left -= d.Ceiling
			} else {
				rivals += standings[i].Weight
			}
		}
		if rivals == 0 {
			return math.Inf(1)
		}
		if left/rivals <= level {
			return level
		}
		level = left / rivals
	}
}

// Plain returns what plain Xen would give each VM if that one asked for everything, and the others for their ceilings.
func Plain(capacity float64, demands []Demand, standings []Standing) []float64 {
	shares := make([]float64, len(demands))
	level, demands := plainLevel(capacity, demands, standings), slices.Clone(demands)
	for i, d := range demands {
		shares[i] = level * standings[i].Weight
		if d.Ceiling < shares[i] { // by asking for more it would lower the level
			demands[i].Ceiling = math.Inf(1)
			shares[i] = plainLevel(capacity, demands, standings) * standings[i].Weight
			demands[i] = d
		}
	}
	return shares
}
