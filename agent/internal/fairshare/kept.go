package fairshare

import (
	"cmp"
	"math"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// Another toolstack builds each new domain of its guest from its own files, so a cap or weight
// that the operator set with xl is lost at every reboot and migration. A guest of xl's
// that is moved by hand comes with another agent's values in their place. So the cluster keeps them:
// reports tell what is stated, and the assignment brings it to whichever host has the guest next.

// oldLibvirtWeight is what early releases of libvirt give every guest.
const oldLibvirtWeight = 1000

// stated returns those of the operator's values that are more than a toolstack's default.
func (o *ownership) stated(foreign bool) *pb.OperatorValues {
	values := &pb.OperatorValues{Doubted: o.doubted}
	if o.capChanged || o.operator.Cap != xenctl.NoCap {
		values.Cap = new(uint32(o.operator.Cap))
	}
	if o.weightChanged || o.operator.Weight != xenctl.DefaultWeight && (!foreign || o.operator.Weight != oldLibvirtWeight) {
		values.Weight = new(uint32(o.operator.Weight))
	}
	return values
}

// bringBack makes the values that the cluster has kept the operator's again, where the domain
// states none, or states those that are in doubt. What the operator has changed here stands.
func (l *Loop) bringBack(g *guest) {
	kept, foreign := g.assigned.GetOperatorValues(), g.details.Config != nil && !g.details.Config.Can.KeepParams
	if kept == nil || !g.doubted && (!foreign || !l.claims(g)) {
		return
	}
	before, own := g.operator, g.stated(foreign)
	if own.Cap == nil || g.doubted && !g.capChanged {
		g.operator.Cap = xenctl.CapPercent(min(int(kept.GetCap()), 100*g.MaxVCPUs, math.MaxUint16-1))
	}
	if own.Weight == nil && kept.GetWeight() > 0 || g.doubted && !g.weightChanged {
		g.operator.Weight = uint16(min(cmp.Or(kept.GetWeight(), uint32(xenctl.DefaultWeight)), math.MaxUint16))
	}
	g.doubted = false
	if g.operator != before {
		g.recorded = false
		l.log.Info("brought back the operator's cap and weight", "vm", g.Name, "cap", g.operator.Cap, "weight", g.operator.Weight)
	}
}
