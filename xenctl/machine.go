package xenctl

import (
	"cmp"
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
	mu        sync.Mutex
	bridges   []string
	shares    []string
	vifScript string
	listed    time.Time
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
		m.vifScript = defaultVIFScript()
		for _, link := range links {
			if link.Type() == "bridge" || link.Type() == "openvswitch" {
				m.bridges = append(m.bridges, link.Attrs().Name)
			}
		}
	}
	host.CPUVendor, host.Bridges, host.Shares = cpuVendor(), slices.Clone(m.bridges), slices.Clone(m.shares)
	host.VIFScript = m.vifScript
	return nil
}

func defaultVIFScript() string {
	settings := readSettings("/etc/xen/xl.conf")
	return cmp.Or(settings["vif.default.script"], settings["vifscript"])
}

var assignment = regexp.MustCompile(`(?m)^[ \t]*(?:export +)?([\w.]+)[ \t]*=[ \t]*(?:"([^"\n]*)"|'([^'\n]*)'|([^\s#;]*))`)

// readSettings reads the plain assignments in a file of xl's or of the shell's. It is nil without the file.
func readSettings(path string) map[string]string {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil
	}
	settings := map[string]string{}
	for _, field := range assignment.FindAllStringSubmatch(string(text), -1) {
		settings[field[1]] = field[2] + field[3] + field[4]
	}
	return settings
}
