package domainxml

import (
	"reflect"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/internal/format/xlcfg"
)

const id = "4f45abce-fd55-11f1-9f62-525400000101"

const web = `<?xml version="1.0" encoding="UTF-16"?>
<domain type='xen' xmlns:shop='http://example.org/shop'>
  <name>web</name>
  <metadata><shop:name>kept {task}</shop:name></metadata>
  <memory unit='GiB'>2</memory>
  <currentMemory>1048000</currentMemory>
  <vcpu current='2'>4</vcpu>
  <cputune><vcpupin vcpu='0' cpuset='1-3,^2'/></cputune>
  <os><type machine='xenpvh'>xenpvh</type><kernel>/boot/k</kernel></os>
  <devices>
    <disk type='file'><driver name='qemu' type='qcow2'/><source file='/nfs/{name},1.img'/><target dev='xvda'/></disk>
    <disk type='block'><source dev='/dev/drbd0'/><target dev='xvdb'/><readonly/></disk>
    <disk type='file' device='cdrom'><target dev='hdc'/></disk>
    <interface type='bridge'><mac address='00:16:3e:00:00:01'/><source bridge='br0'/><target dev='web0'/></interface>
    <interface type='network'><source network='lan'/></interface>
    <graphics type='vnc' port='5907' listen='192.0.2.7'/>
  </devices>
</domain>`

const webInXL = `name = 'web'; type = 'pvh'; memory = 1024; maxmem = 2048; vcpus = 2; maxvcpus = 4; cpus = ['1,3']; kernel = '/boot/k'
disk = ['vdev=xvda,format=qcow2,target=/nfs/{name},1.img', '/dev/drbd0,raw,xvdb,ro']
vif = ['bridge=br0']; vfb = ['vnclisten=192.0.2.7,vncdisplay=7,vncunused=0']`

func guestOf(text string) (xlcfg.Guest, error) {
	d, err := Parse(text)
	if err != nil {
		return xlcfg.Guest{}, err
	}
	return d.Guest()
}

func TestADomainAsksOfAHostWhatItsXLConfigDoes(t *testing.T) {
	config, _ := xlcfg.Parse(webInXL)
	want, err := config.Guest()
	got, xmlErr := guestOf("\ufeff" + strings.ReplaceAll(web, "\n", "\r\n"))
	if err != nil || xmlErr != nil || !reflect.DeepEqual(got.Config(), want.Config()) || got.VCPUs != 2 || got.Memory != 1<<30 {
		t.Errorf("got %+v, %v\nwant %+v, %v", got.Config(), xmlErr, want.Config(), err)
	}
}

func TestATaskIsItsOwnAndKeepsTheRest(t *testing.T) {
	d, _ := Parse(web)
	task, err := d.Task("shop", 3, id)
	if err != nil {
		t.Fatal(err)
	}
	if nics := task.Devices.Interfaces; task.Name != "shop-3" || task.UUID != id || nics[0].Target != nil ||
		!strings.HasPrefix(nics[0].MAC.Address, "02:") || nics[0].MAC.Address == nics[1].MAC.Address {
		t.Errorf("the task is %s", task)
	}
	for part, count := range map[string]int{"xmlns:shop=": 1, "<shop:name>kept 3<": 1, "/nfs/shop-3,1.img": 1, "<name>": 1, "<mac ": 2, "UTF-16": 0} {
		if strings.Count(task.String(), part) != count {
			t.Errorf("%q should be %d times in %s", part, count, task)
		}
	}
}

func TestMistakesNameTheirLines(t *testing.T) {
	for change, want := range map[[2]string]string{
		{"type='xen'", "type='kvm'"}:                `line 2: the domain's type is "kvm"`,
		{"</name>", "</nam>"}:                       "line 3: element <name> closed by </nam>",
		{"unit='GiB'", "unit='gigs'"}:               `line 5: "gigs" is not a unit`,
		{">2</memory>", ">2G</memory>"}:             `line 5: strconv.ParseUint: parsing "2G"`,
		{"<memory unit='GiB'>2</memory>", ""}:       "line 2: the domain has no <memory>",
		{"current='2'", "current='5'"}:              "line 7: <vcpu> must be",
		{">xenpvh<", ">pvh<"}:                       "line 9: the <type> in <os>",
		{"<target dev='xvda'/>", ""}:                "line 11: a <disk> has no <target",
		{"</domain>", "</domain>\n<domain/>"}:       "line 19: expected one <domain>",
		{"</domain>", "</domain>\nvirsh #"}:         "line 19: there is text outside",
		{"</domain>", ""}:                           "unexpected EOF",
		{"<domain ", "<!DOCTYPE domain>\n<domain "}: "line 2: a DOCTYPE",
		{"<name>", strings.Repeat("<a>", 64)}:       "nested more than 64",
	} {
		if _, err := guestOf(strings.Replace(web, change[0], change[1], 1)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("with %q: got %v, want %q", change, err, want)
		}
	}
}

func FuzzRenamingChangesOnlyTheName(f *testing.F) {
	f.Add(web, "a<b")
	f.Fuzz(func(t *testing.T, text, name string) {
		before, err := guestOf(text)
		if err != nil {
			return
		}
		d, _ := Parse(text)
		if d, err = d.As(name, id); err != nil {
			return
		}
		if after, err := guestOf(d.String()); err == nil && (after.UUID != id || !reflect.DeepEqual(after.Config(), before.Config())) {
			t.Errorf("%+v became %+v", before, after)
		}
	})
}
