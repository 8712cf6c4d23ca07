package trace

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"sort"
	"strings"

	"github.com/vcsched/vcsched/internal/stats"
)

// This file tells which series are one VM. A name is not enough: two hosts may each have a web,
// and one web may move between them.

// origin is all that a file says of whose a series is.
type origin struct {
	name, uuid string
	// place is its host and any other labels.
	place, file string
}

var (
	// controlDomain knows dom0 by the names of xl and XAPI, also beside a host's name, and by its UUID.
	controlDomain = regexp.MustCompile(`(?i)(^|[^\w-])(domain-0|control domain)($|[^\w-])|^0{8}(-0{4}){3}-0{12}$`)
	shortForDom0  = regexp.MustCompile(`(?i)^dom(ain)?[ _-]?0$`)
)

// isControlDomain takes a VM's name and its other labels, of which a "dom0" only says where it was measured.
func isControlDomain(name string, labels ...string) bool {
	return shortForDom0.MatchString(name) || controlDomain.MatchString(name) || slices.ContainsFunc(labels, controlDomain.MatchString)
}

// handover is how long both hosts may show a VM that has moved: the range of a rate, and Prometheus's look-back.
const handover = 15 * 60

// identify joins the series that are one VM, gives the others names of their own, and sorts them by name.
func (b *builder) identify() (vms []*series, _ error) {
	all := slices.DeleteFunc(slices.Collect(maps.Values(b.vms)), func(s *series) bool { return s == nil || s.count == 0 })
	slices.SortFunc(all, func(a, b *series) int {
		return cmp.Or(cmp.Compare(a.name, b.name), cmp.Compare(a.first, b.first), cmp.Compare(a.uuid, b.uuid), cmp.Compare(a.place, b.place), cmp.Compare(a.file, b.file))
	})
	for len(all) > 0 {
		count := sort.Search(len(all), func(i int) bool { return all[i].name != all[0].name })
		namesakes, err := b.join(all[:count])
		if err != nil {
			return nil, err
		}
		if len(namesakes) > 1 {
			b.count("{name is that|names are those} of several VMs, which are told apart as NAME@HOST")
			for _, vm := range namesakes {
				name := vm.name + "@" + cmp.Or(vm.place, vm.uuid, vm.file)
				for n, plain := 2, name; b.names[name]; n++ {
					name = fmt.Sprint(plain, "#", n)
				}
				vm.name, b.names[name] = name, true
			}
		}
		vms, all = append(vms, namesakes...), all[count:]
	}
	slices.SortFunc(vms, func(a, b *series) int { return cmp.Compare(a.name, b.name) })
	return vms, nil
}

// maxNamesakes bounds the VMs of one name, since each is compared with the others.
const maxNamesakes = 1000

// join takes the series of one name, the earliest first. UUIDs decide where there are any. Otherwise
// a series goes on from another, unless the two run side by side.
func (b *builder) join(pieces []*series) (vms []*series, err error) {
	for _, piece := range pieces {
		earlier := slices.IndexFunc(vms, func(vm *series) bool {
			if vm.uuid != "" && piece.uuid != "" || err != nil {
				return vm.uuid == piece.uuid
			}
			var beside bool
			beside, err = b.sideBySide(vm, piece)
			return !beside
		})
		if err != nil {
			return nil, err
		} else if earlier < 0 && len(vms) == maxNamesakes {
			return nil, fmt.Errorf("more than the limit of %d VMs are named %s", maxNamesakes, quote(piece.name))
		} else if earlier < 0 {
			vms = append(vms, piece)
			continue
		}
		vm := vms[earlier]
		vm.stored, vm.pending = append(vm.stored, piece.stored...), append(vm.pending, piece.pending...)
		vm.count, vm.memory, vm.last, vm.uuid = vm.count+piece.count, max(vm.memory, piece.memory), max(vm.last, piece.last), cmp.Or(vm.uuid, piece.uuid)
		if piece.pending = nil; vm.count > maxSeries {
			return nil, tooManySamples(vm)
		}
	}
	return vms, nil
}

// sideBySide reports whether two series have samples at the same times for most of the shorter, or for longer than a handover.
func (b *builder) sideBySide(earlier, later *series) (bool, error) {
	if earlier.last < later.first {
		return false, nil
	}
	long, longErr := b.samples(earlier, nil)
	short, shortErr := b.samples(later, nil)
	if len(short) > len(long) {
		long, short = short, long
	}
	var intervals []float64
	for i := 1; i < len(long); i++ {
		intervals = append(intervals, long[i].at-long[i-1].at)
	}
	gap := 1.5 * stats.Median(intervals)
	shared, run := 0, 0
	for n, s := range short {
		i, exact := slices.BinarySearchFunc(long, s.at, func(s sample, at float64) int { return cmp.Compare(s.at, at) })
		// Exports that overlap repeat their rows.
		repeated := exact && long[i].need == s.need && earlier.place == later.place
		if amid := i > 0 && i < len(long) && long[i].at-long[i-1].at <= gap; repeated || !exact && !amid {
			run = 0
			continue
		}
		if shared, run = shared+1, run+1; run > 2 && s.at-short[n+1-run].at > handover {
			return true, nil
		}
	}
	return 2*shared > len(short), cmp.Or(longErr, shortErr)
}

// nameLabels are the labels that may name a VM, best first.
var nameLabels = []string{"vm", "vm_name", "domain", "domain_name", "domainname", "guest", "name_label", "name", "uuid", "instance"}

// partLabels tell the parts of one VM's use apart.
var partLabels = []string{"vcpu", "cpu", "mode"}

// originOf reads a series' labels. If none names a VM, they all do.
func originOf(labels map[string]string) (o origin) {
	var named string
	if i := slices.IndexFunc(nameLabels, func(label string) bool { return labels[label] != "" }); i >= 0 {
		named = nameLabels[i]
	}
	var others []string
	for _, label := range slices.Sorted(maps.Keys(labels)) {
		if strings.HasSuffix(label, "uuid") && slices.Contains([]string{"", "vm", "domain", "guest"}, strings.TrimRight(strings.TrimSuffix(label, "uuid"), "_")) {
			o.uuid = strings.ToLower(labels[label])
		} else if label != named && (named == "" || !slices.Contains(partLabels, label)) {
			others = append(others, labels[label])
		}
	}
	if o.name, o.place = labels[named], strings.Join(others, "/"); named == "" {
		o.name, o.place = cmp.Or(o.place, o.uuid), ""
	}
	return o
}

var labelText = regexp.MustCompile(`(\w+)="((?:[^"\\]|\\.)*)"`)

// originInLegend takes a title for a name, unless it is a series' labels, as Grafana shows them by default.
func originInLegend(title string) origin {
	if !strings.HasSuffix(title, `"}`) {
		return origin{name: title}
	}
	labels := map[string]string{}
	for _, label := range labelText.FindAllStringSubmatch(title, -1) {
		labels[label[1]] = label[2]
	}
	o := originOf(labels)
	o.name = cmp.Or(o.name, title)
	return o
}

// The titles of columns that tell VMs of one name apart.
var (
	uuidTitle  = regexp.MustCompile(`(?i)^((vm|domain|guest)[ _-]?)?uuid$`)
	placeTitle = regexp.MustCompile(`(?i)^(host([ _-]?name)?|node|server|hypervisor|instance|cluster|pool|((vm|dom|domain)[ _-]?)?id)$`)
)

// findOrigins notes those columns in a header.
func (t *table) findOrigins() {
	for i, title := range t.header {
		if i != t.index[vmColumn] && uuidTitle.MatchString(title) {
			t.uuids = append(t.uuids, i)
		} else if i != t.index[vmColumn] && placeTitle.MatchString(title) {
			t.places = append(t.places, i)
		}
	}
}

func joinCells(row []string, columns []int) (text string) {
	for _, i := range columns {
		if i < len(row) && !isMissing(row[i]) {
			text += "/" + row[i]
		}
	}
	return strings.TrimPrefix(text, "/")
}
