package xenctl

import (
	"context"
	"encoding/xml"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	// setupLifetime is how long what DRBD's commands have said is trusted.
	setupLifetime = 30 * time.Second
	// commandPatience bounds those commands.
	commandPatience = 10 * time.Second
)

// drbd drives DRBD 8.4, which is the one in Linux. It finds no resource of DRBD 9, whose /proc/drbd lists none.
type drbd struct {
	root    string
	command func(ctx context.Context, command ...string) (string, error)

	mu sync.Mutex
	// resources are as they were at read, when the kernel had the devices in minors.
	resources []resource
	minors    string
	read      time.Time
}

var _ Mirrorer = (*hypervisor)(nil)

// resource is the part of a Mirror that changes rarely.
type resource struct {
	name    string
	mark    uint64
	volumes []volume
	freezes bool
	// alwaysTwo says that its file allows two primaries.
	alwaysTwo bool
}

type volume struct{ number, minor string }

func newDRBD(root string) *drbd { return &drbd{root: root, command: runCommand} }

func runCommand(ctx context.Context, words ...string) (string, error) {
	path, err := exec.LookPath(words[0])
	if err != nil {
		path = "/sbin/" + words[0]
	}
	var complaint strings.Builder
	command := exec.CommandContext(ctx, path, words[1:]...)
	command.Env, command.Stderr, command.WaitDelay = []string{"LC_ALL=C", "PATH=/usr/sbin:/usr/bin:/sbin:/bin"}, &complaint, time.Second
	said, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w: %.300q", strings.Join(words, " "), err, strings.Join(strings.Fields(complaint.String()), " "))
	}
	return string(said), nil
}

var (
	deviceLine   = regexp.MustCompile(`(?m)^ *(\d+): cs:(\w+) ro:(\w+)/(\w+) ds:(\w+)/(\w+) ([ABC ])`)
	shownName    = regexp.MustCompile(`(?m)^resource "?([^\s"]+)"? \{`)
	shownVolume  = regexp.MustCompile(`volume (\d+) \{\s*device\s+minor (\d+);`)
	shownFencing = regexp.MustCompile(`fencing\s+resource-and-stonith;`)
	unlinked     = strings.Fields("StandAlone Disconnecting Unconnected Timeout BrokenPipe NetworkFailure ProtocolError TearDown WFConnection WFReportParams")
)

// Mirrors implements Mirrorer.
func (d *drbd) Mirrors(ctx context.Context) (mirrors []Mirror, _ error) {
	resources, err := d.setup(ctx)
	if len(resources) == 0 {
		return nil, err
	}
	devices := d.devices()
	for _, r := range resources {
		m := Mirror{Resource: r.name, Mark: r.mark, Linked: true, Current: true, InSync: true, Freezes: r.freezes, Asking: d.asking(r.name)}
		for _, v := range r.volumes {
			field := devices[v.minor]
			if field == nil { // it has only just been taken down
				field = []string{"StandAlone", "Secondary", "Unknown", "Diskless", "DUnknown", " "}
			}
			link, disk, peerDisk, protocol := field[0], field[3], field[4], field[5]
			if m.InSync {
				m.State = fmt.Sprintf("%s %s/%s %s/%s", link, field[1], field[2], disk, peerDisk)
				if protocol == "A" || protocol == "B" {
					m.State += ", protocol " + protocol
				}
			}
			m.Devices = append(m.Devices, "/dev/drbd"+v.minor)
			m.Primary, m.PeerPrimary = m.Primary || field[1] == "Primary", m.PeerPrimary || field[2] == "Primary"
			m.Linked, m.StandsAlone = m.Linked && !slices.Contains(unlinked, link), link == "StandAlone"
			// A copy that has just come up without its peer is only Consistent, if DRBD fences.
			m.Current = m.Current && (disk == "UpToDate" || disk == "Consistent")
			m.InSync = m.InSync && (link == "Connected" || strings.HasPrefix(link, "Verify")) && disk == "UpToDate" && peerDisk == "UpToDate" && protocol == "C"
		}
		mirrors = append(mirrors, m)
	}
	return mirrors, nil
}

// devices has the fields of each line of /proc/drbd, by the device's minor number.
func (d *drbd) devices() map[string][]string {
	text, _ := os.ReadFile(filepath.Join(d.root, "proc/drbd"))
	devices := map[string][]string{}
	for _, field := range deviceLine.FindAllStringSubmatch(string(text), -1) {
		devices[field[1]] = field[2:]
	}
	return devices
}

// setup lists the resources that are up and that DRBD's files name, which Ganeti's are not.
func (d *drbd) setup(ctx context.Context) ([]resource, error) {
	var minors []string
	for minor := range d.devices() {
		minors = append(minors, minor)
	}
	if slices.Sort(minors); len(minors) == 0 {
		return nil, nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.minors == fmt.Sprint(minors) && time.Since(d.read) < setupLifetime {
		return d.resources, nil
	}
	ctx, cancel := context.WithTimeout(ctx, commandPatience)
	defer cancel()
	shown, err := d.command(ctx, "drbdsetup", "show", "all")
	if err != nil {
		return d.resources, err
	}
	// The kernel forgets the addresses of a resource that stands alone. With no file, drbdadm fails.
	files, _ := d.command(ctx, "drbdadm", "dump-xml", "all")
	if ctx.Err() != nil {
		return d.resources, fmt.Errorf("drbdadm did not answer in %v", commandPatience)
	}
	d.resources, d.minors, d.read = parseResources(shown, files), fmt.Sprint(minors), time.Now()
	return d.resources, nil
}

func parseResources(shown, files string) (resources []resource) {
	type option struct {
		Name  string `xml:"name,attr"`
		Value string `xml:"value,attr"`
	}
	var config struct {
		Common    []option `xml:"common>section>option"`
		Resources []struct {
			Options   []option `xml:"section>option"`
			Name      string   `xml:"name,attr"`
			Addresses []struct {
				Host string `xml:",chardata"`
				Port string `xml:"port,attr"`
			} `xml:"host>address"`
		} `xml:"resource"`
	}
	_ = xml.Unmarshal([]byte(files), &config) // a resource that cannot be read is left alone
	ends, alwaysTwo := map[string][]string{}, map[string]bool{}
	for _, r := range config.Resources {
		for _, o := range slices.Concat(config.Common, r.Options) {
			if o.Name == "allow-two-primaries" {
				alwaysTwo[r.Name] = o.Value != "no"
			}
		}
		for _, address := range r.Addresses {
			ends[r.Name] = append(ends[r.Name], strings.TrimSpace(address.Host)+" "+address.Port)
		}
	}
	bodies := shownName.Split(shown, -1)[1:]
	for i, name := range shownName.FindAllStringSubmatch(shown, -1) {
		r := resource{name: name[1], mark: mark("drbd", name[1], slices.Sorted(slices.Values(ends[name[1]]))), alwaysTwo: alwaysTwo[name[1]]}
		for _, field := range shownVolume.FindAllStringSubmatch(bodies[i], -1) {
			r.volumes = append(r.volumes, volume{field[1], field[2]})
		}
		r.freezes = len(shownFencing.FindAllString(bodies[i], -1)) == len(r.volumes)
		if len(ends[r.name]) == 2 && len(r.volumes) > 0 && plainResource.MatchString(r.name) {
			resources = append(resources, r)
		}
	}
	return resources
}

// plainResource is a name that is safe as an argument, and as the name of a file.
var plainResource = regexp.MustCompile(`^\w[\w.+-]*$`)

// identifyVolume gives a disk that is a volume of a resource the same name and marks on both hosts.
func (d *drbd) identifyVolume(ctx context.Context, disk *foundDisk, node string) {
	resources, _ := d.setup(ctx)
	for _, r := range resources {
		for _, v := range r.volumes {
			if node == "/dev/drbd"+v.minor {
				disk.ID = strings.TrimSuffix("drbd:"+r.name+"/"+v.number, "/0")
				disk.Marks, disk.Within, disk.Mirror, disk.doubt = []uint64{mark(r.mark, v.number)}, []uint64{r.mark}, r.name, ""
			}
		}
	}
}

func (d *drbd) administer(ctx context.Context, resource string, words ...string) error {
	if !plainResource.MatchString(resource) {
		return fmt.Errorf("%.40q is not the name of a DRBD resource", resource)
	}
	_, err := d.command(ctx, slices.Concat([]string{"drbdadm"}, words, []string{resource})...)
	return err
}

// SetPrimary implements Mirrorer.
func (d *drbd) SetPrimary(ctx context.Context, resource string, primary bool) error {
	if primary {
		return d.administer(ctx, resource, "primary")
	}
	return d.administer(ctx, resource, "secondary")
}

// AllowTwoPrimaries implements Mirrorer.
func (d *drbd) AllowTwoPrimaries(ctx context.Context, name string, allow bool) error {
	if allow {
		return d.administer(ctx, name, "net-options", "--allow-two-primaries=yes")
	}
	if resources, err := d.setup(ctx); err != nil || slices.ContainsFunc(resources, func(r resource) bool { return r.name == name && r.alwaysTwo }) {
		return err
	}
	// One that stands alone has no such options, and takes those of its file when it is connected again.
	if m, err := d.mirror(ctx, name); err != nil || m.State == "" || m.StandsAlone {
		return err
	}
	return d.administer(ctx, name, "net-options", "--allow-two-primaries=no")
}

// Reconnect implements Mirrorer.
func (d *drbd) Reconnect(ctx context.Context, resource string) error {
	return d.administer(ctx, resource, "connect")
}

// mirror is zero for a resource that is not up.
func (d *drbd) mirror(ctx context.Context, resource string) (Mirror, error) {
	mirrors, err := d.Mirrors(ctx)
	if i := slices.IndexFunc(mirrors, func(m Mirror) bool { return m.Resource == resource }); i >= 0 {
		return mirrors[i], nil
	}
	return Mirror{}, err
}
