package xenctl

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
)

// machine is what dom0's kernel, rather than Xen, knows of the host.
type machine struct {
	mu      sync.Mutex
	bridges []string
	shares  []string
	listed  time.Time
}

var cpuVendor = sync.OnceValue(func() string {
	info, _ := os.ReadFile("/proc/cpuinfo")
	if field := regexp.MustCompile(`vendor_id\s*: *(.*)`).FindSubmatch(info); field != nil {
		return string(field[1])
	}
	return ""
})

func (m *machine) describe(host *Host) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if time.Since(m.listed) > 5*time.Second {
		links, err := netlink.LinkList()
		if err != nil && len(links) == 0 { // a list that changed while it was read comes with an error
			return fmt.Errorf("listing bridges: %w", err)
		}
		m.bridges, m.shares, m.listed = nil, shares(mountTable()), time.Now()
		for _, link := range links {
			if link.Type() == "bridge" || link.Type() == "openvswitch" {
				m.bridges = append(m.bridges, link.Attrs().Name)
			}
		}
	}
	host.CPUVendor, host.Bridges, host.Shares = cpuVendor(), slices.Clone(m.bridges), slices.Clone(m.shares)
	return nil
}
