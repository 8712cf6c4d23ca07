package xlcfg

import (
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/xenctl"
)

const someUUID = "6ba7b810-9dad-11d1-80b4-00c04fd430c8"

func worker(t testing.TB) string {
	text, err := os.ReadFile("testdata/worker.cfg")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func guestOf(text string) (Guest, error) {
	config, err := Parse(text)
	if err != nil {
		return Guest{}, err
	}
	return config.Guest()
}

func TestGuest(t *testing.T) {
	want := Guest{
		Name: "worker", Type: "pvh", Memory: 1 << 30, MaxMemory: 2 << 30, VCPUs: 2, MaxVCPUs: 2,
		Footprint: (1024 + 2 + 8 + 2) << 20, // memory, vCPUs, page tables, slack
		Disks: []Disk{
			{Target: "/srv/{job}/{task}.img", Format: "raw", VDev: "xvda", Writable: true},
			{Target: "/dev/vg/données", Format: "raw", VDev: "xvdb"},
		},
		VIFs: []VIF{{MAC: "00:16:3e:00:00:01", Bridge: "br0", Name: "worker"}, {}, {MAC: "", Bridge: "br0", Name: "st{task}"}},
		ties: xenctl.Config{BootFiles: []string{"/srv/boot/vmlinuz"}},
	}
	for _, text := range []string{worker(t), "\ufeff" + strings.ReplaceAll(worker(t), "\n", "\r\n"), worker(t) + "# caf\xe9"} {
		if got, err := guestOf(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v", got, err)
		}
	}
}

func TestDefaultsAndFootprints(t *testing.T) {
	for text, want := range map[string][2]int64{ // MiB of memory and footprint
		"":                                  {32, 36},
		"maxmem = 0x100":                    {256, 260},
		"memory = 1; memory = 0100":         {64, 68},
		"builder='hvm'; memory=4096; hap=0": {4096, 4132},
		"memory=4096; shadow_memory=100":    {4096, 4198},
		"memory=4096; pci=['01:00.0']":      {4096, 4124},
		"type='hvm'; memory=256; device_model_stubdomain_override=1": {256, 404},
	} {
		if g, err := guestOf(text); err != nil || [2]int64{g.Memory >> 20, g.Footprint >> 20} != want {
			t.Errorf("%s: %d and %d MiB, %v; want %v", text, g.Memory>>20, g.Footprint>>20, err, want)
		}
	}
}

func TestErrorsNameTheLineAndTheCause(t *testing.T) {
	for line, want := range map[string]string{
		"Memory = 1":              "expected a key in lower case",
		"import os":               "expected = after import",
		"memory = 4G":             "expected the line to end after the value of memory",
		"memory = '4G'":           `memory: "4G" is not a whole number`,
		"memory = -1":             "expected a quoted string",
		"memory = 0":              "memory: 0 is not between",
		"memory += 1":             "memory: += does not add numbers",
		"memory = 8; maxmem = 4":  "maxmem: less than memory",
		"vcpus = 2; maxvcpus = 1": "maxvcpus: less than vcpus",
		"name = web":              "expected a quoted string",
		"name = 'web\n'":          "a string has no closing '",
		`name = "C:\x"`:           "xl has no escape",
		"name = 'caf\xe9'":        "a string is not UTF-8",
		"name = []":               "name: expected a single value",
		"a = 'x'; a += []":        "a: += cannot join",
		"a = [1 2]":               "expected a comma or ]",
		"a = [1,\n":               "this list has no closing ]",
		"a = [[[[[[[[[":           "lists are nested deeper",
		"uuid = '12'":             `uuid: "12" is not a UUID`,
		"type = 'kvm'":            `type: "kvm" is not one of`,
		"type='pv';builder='hvm'": "builder: contradicts type",
		"disk = '/a,,xvda'":       "disk: expected a list",
		"disk = ['/a']":           `disk "/a": no vdev`,
		"vif = ['mac=1:2']":       `vif "mac=1:2": "1:2" is not a MAC`,
		"vif = ['bridge = br0']":  `vif "bridge = br0": xl would ignore`,
	} {
		if _, err := guestOf("# first\n" + line); err == nil || !strings.HasPrefix(err.Error(), "xl.cfg: line 2: "+want) {
			t.Errorf("%s: got %v, want %s", line, err, want)
		}
	}
}

func TestParseDisk(t *testing.T) {
	volume := Disk{Target: "/dev/vg/a", Format: "raw", VDev: "hda", Writable: true}
	image := Disk{Target: "/i.iso", Format: "raw", VDev: "hdc", CDROM: true}
	empty := Disk{Format: "empty", VDev: "hdc", CDROM: true}
	for spec, want := range map[string]Disk{
		"/dev/vg/a,,hda":         volume,
		"/dev/vg/a, raw, hda, w": volume,
		"format=raw, vdev=hda, access=rw, discard, backendtype=phy, target=/dev/vg/a": volume,
		"phy:/dev/vg/a,hda,w":            volume,
		"raw:/dev/vg/a,ioemu:hda:disk,w": volume,
		"/i.iso,,hdc,cdrom":              image,
		"/i.iso,,hdc,rw,devtype=cdrom":   image,
		"file:/i.iso,hdc:cdrom,r":        image,
		",hdc:cdrom,r":                   empty,
		",,hdc,cdrom":                    empty,
		"vdev=hdc,cdrom":                 empty,
		"tap:tapdisk:qcow2:/q,xvda,r":    {Target: "/q", Format: "qcow2", VDev: "xvda"},
		"drbd:res,xvda,w":                {Target: "res", Format: "raw", VDev: "xvda", Writable: true, Script: "block-drbd"},
		"vdev=xvda,access=ro,backend=d,target=rbd:p/i:id=a,b": {Target: "rbd:p/i:id=a,b", Format: "raw", VDev: "xvda", Backend: "d"},
	} {
		if got, err := ParseDisk(spec); got != want || err != nil {
			t.Errorf("%s: got %+v, %v", spec, got, err)
		}
	}
	for spec, want := range map[string]string{
		"/a,xvda,w": "unknown format", "/a,,xvda,w!": "unknown access", "/a,,xvda,w,x": "too many", "nfs:/a,xvda,w": "unknown prefix",
		"/a,,xvda,target=/b": "target is given twice", "vdev=xvda": "no target", "/a=b,,xvda": "not a parameter",
		"target=/a,vdev=xvda": "no vdev", "/a,,hdc:tape": "unknown device type", "vdev=xvda,target=/a\n,w": "control character",
	} {
		if _, err := ParseDisk(spec); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", spec, err, want)
		}
	}
}

func TestTask(t *testing.T) {
	config, err := Parse(worker(t))
	if err != nil {
		t.Fatal(err)
	}
	before := config.String()
	task, err := config.Task("mpi", 3, someUUID)
	want := `name = "mpi-3"
type = "pvh"
memory = 1024
maxmem = 2048
vcpus = 2
kernel = "/srv/boot/vmlinuz"
extra += "root=/dev/xvda hostname=mpi-3 rank=3"
disk = ["/srv/mpi/3.img,raw,xvda,rw", "phy:/dev/vg/données,xvdb,r"]
vif += ["mac=02:51:b3:e8:d7:57,bridge=br0,vifname=vc51b3e8d75", "mac=02:ff:27:61:1b:ac", "mac=02:d9:43:0d:c6:98,bridge=br0,vifname=st3"]
future.key_2 = [["0x10", "a\"b\\"], []]
uuid = "` + someUUID + "\"\n"
	if task.Text != want || err != nil {
		t.Errorf("got %v and\n%s", err, task.Text)
	}
	if !reflect.DeepEqual(task.Bridges(), []string{"br0"}) || config.String() != before {
		t.Errorf("bridges %v, config afterwards:\n%s", task.Bridges(), config)
	}
	for _, job := range []string{"", "../etc", "a,script=x", `a"`, "-a", "a\n", strings.Repeat("a", 49)} {
		if _, err := Task("memory = 64", job, 0, someUUID); err == nil {
			t.Errorf("the job name %q passed", job)
		}
	}
	if _, err := Task("# nothing", "j", 0, someUUID); err == nil {
		t.Error("an empty config passed")
	}
	if _, err := Task("vif = ['vifname={name}']", "a-rather-long-name", 0, someUUID); err == nil {
		t.Error("a vifname too long for Linux passed")
	}
}

func FuzzConfig(f *testing.F) {
	f.Add(worker(f), "key", "\"\nkernel = '/evil'\\")
	f.Fuzz(func(t *testing.T, text, key, value string) {
		config, err := Parse(text)
		if err != nil || len(text)+len(key)+len(value) > MaxBytes/4 {
			return
		}
		value = strings.ToValidUTF8(value, "?")
		wasSet := config.Set(key, Value{Text: value}) == nil
		again, err := Parse(config.String())
		if err != nil || again.String() != config.String() || len(again.settings) != len(config.settings) {
			t.Fatalf("%q does not read back: %v", config, err)
		}
		if got, _ := again.Get(key); wasSet && got.Text != value {
			t.Fatalf("%q reads back as %q", value, got.Text)
		}
		if task, err := config.Task("job", 1, someUUID); err == nil {
			if guest, err := guestOf(task.Text); err != nil || !reflect.DeepEqual(guest, task.Guest) {
				t.Fatalf("%q is %+v, %v, not %+v", task.Text, guest, err, task.Guest)
			}
		}
	})
}
