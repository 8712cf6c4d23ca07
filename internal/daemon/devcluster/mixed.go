package devcluster

import (
	"fmt"
	"strings"

	"github.com/google/uuid"

	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// mix gives every other guest to libvirt, and every third a disk that DRBD mirrors to the host that is half the cluster away.
func (s Scenario) mix(guest *sim.Guest, number int, hosts map[string]*sim.Host, place string) {
	disk := ""
	for i, host := range s.Problem.Hosts {
		if peer := s.Problem.Hosts[(i+len(hosts)/2)%len(hosts)].Name; host.Name == place && peer != place && number%3 == 0 {
			mirror := sim.NewMirror(fmt.Sprint("r", number/3), number/3, hosts[place], hosts[peer], true)
			guest.Config.Disks = []xenctl.Disk{mirror.Disk()}
			disk = fmt.Sprintf("<disk type='block'><source dev='%s'/><target dev='xvda'/></disk>", mirror.Disk().Target)
		}
	}
	if number%2 == 1 {
		name := strings.NewReplacer("&", "&amp;", "<", "&lt;").Replace(guest.Name)
		guest.UUID, guest.Config.Owner = uuid.NewString(), xenctl.Libvirt
		guest.Config.Definition = fmt.Sprintf(`<domain type='xen'>
  <name>%s</name>
  <uuid>%s</uuid>
  <memory unit='bytes'>%d</memory>
  <vcpu>%d</vcpu>
  <os><type>xenpvh</type></os>
  <devices>%s</devices>
</domain>
%s`, name, guest.UUID, guest.Memory, guest.VCPUs, disk, xenctl.AutostartMark)
	}
}
