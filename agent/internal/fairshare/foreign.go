package fairshare

import (
	"math"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// Another toolstack builds each new domain of its guest from its own files, so a cap or weight
// that the operator set with xl is lost at every reboot and migration. The cluster keeps them:
// reports tell what is stated, and the assignment brings it to whichever host has the guest next.

// oldLibvirtWeight is what early releases of libvirt give every guest.
const oldLibvirtWeight = 1000

// stated returns those of the operator's values that are more than a toolstack's default.
func (o *ownership) stated() *pb.OperatorValues {
	values := new(pb.OperatorValues)
	if o.capChanged || o.operator.Cap != xenctl.NoCap {
		values.Cap = new(uint32(o.operator.Cap))
	}
	if o.weightChanged || o.operator.Weight != xenctl.DefaultWeight && o.operator.Weight != oldLibvirtWeight {
		values.Weight = new(uint32(o.operator.Weight))
	}
	return values
}

// bringBack makes the values that the cluster has kept the operator's again, where the domain states none.
func (l *Loop) bringBack(g *guest) {
	kept := g.assigned.GetOperatorValues()
	if kept == nil || !l.claims(g) {
		return
	}
	before, own := g.operator, g.stated()
	if own.Cap == nil {
		g.operator.Cap = xenctl.CapPercent(min(int(kept.GetCap()), 100*g.MaxVCPUs, math.MaxUint16-1))
	}
	if weight := kept.GetWeight(); own.Weight == nil && weight > 0 {
		g.operator.Weight = uint16(min(weight, math.MaxUint16))
	}
	if g.operator != before {
		g.recorded = false
		l.log.Info("brought back the operator's cap and weight", "vm", g.Name, "cap", g.operator.Cap, "weight", g.operator.Weight)
	}
}
