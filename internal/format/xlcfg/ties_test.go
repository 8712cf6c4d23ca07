package xlcfg

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/xenctl"
)

func TestEverySpellingOfADiskHasOneID(t *testing.T) {
	for id, targets := range map[string][]string{
		"/srv/a.img":            {"/srv/a.img", "file:/srv//x/../a.img", "tap:aio:/srv/a.img", "script=block,target=/srv/a.img"},
		"/dev/my-vg/db":         {"phy:/dev/my-vg/db", "/dev/mapper/my--vg-db"},
		"/dev/vg/db in storage": {"backend=storage,target=/dev/vg/db"},
		"drbd:r0":               {"drbd:r0", "script=/etc/xen/scripts/block-drbd,target=r0", "/dev/drbd/by-res/r0", "/dev/drbd/by-res/r0/0"},
		"drbd:r0/1":             {"/dev/drbd/by-res/r0/1"},
		"rbd:vms/db":            {"rbd:vms/db", "target=rbd:vms/db:id=xen:key=...", "/dev/rbd/vms/db", "script=block-rbd,target=vms/db"},
		"iscsi:iqn.2020-01.example:db/0": {
			"script=block-iscsi,target=iqn=iqn.2020-01.example:db,portal=10.0.0.1", "script=block-iscsi,target=portal=10.0.0.2,iqn=iqn.2020-01.example:db",
			"target=iscsi://me%secret@san:3260/iqn.2020-01.example:db/0", "target=/dev/disk/by-path/ip-10.0.0.1:3260-iscsi-iqn.2020-01.example:db-lun-0",
		},
		"nbd:san:10809":    {"nbd:san:10809", "target=nbd://san", "nbd://san:10809/", "script=block-nbd,target=san 10809"},
		"nbd:san:10809/db": {"target=nbd:san:10809:exportname=db", "target=nbd+tcp://san/db", "target=nbd://san:10809/db"},
		"nas:/vms/a.img":   {"target=nfs://nas/vms/a.img?uid=0"},
	} {
		for _, target := range targets {
			spec := target + ",vdev=xvda"
			if strings.Contains(target, "target=") {
				spec = "vdev=xvda," + target
			}
			disk, err := ParseDisk(spec)
			if name := xenctl.NamedDisk(disk.Target, disk.Script, disk.Backend, true).Name(); err != nil || name != id {
				t.Errorf("%s is %q (%v), want %q", spec, name, err, id)
			}
		}
	}
}

func TestTies(t *testing.T) {
	for text, want := range map[string]xenctl.Config{
		"kernel = '/boot/k'\nramdisk = '/boot/r'":                                            {BootFiles: []string{"/boot/k", "/boot/r"}},
		"kernel = '/boot/k'\nbootloader = 'pygrub'":                                          {},
		"pci = ['03:00.0']\np9 = ['tag=a']\nirqs = []":                                       {PCIPassthrough: true, Devices: []string{"p9"}},
		"usbdevice = 'tablet'":                                                               {},
		"usbdevice = ['host:1.2']":                                                           {Devices: []string{"usbdevice"}},
		"pool = 'fast'\ncpus = '0-3,^2,6'":                                                   {Pool: "fast", Pins: [][]int{{0, 1, 3, 6}}},
		"cpus = ['1', '1', 'all,^0', 'node:1', '9-2']":                                       {Pins: [][]int{{1}}},
		"vif = ['bridge=br:101:102', 'bridge=ovs.7,script=vif-openvswitch', 'bridge=eth.5']": {Bridges: []string{"br", "eth.5", "ovs"}},
		"vif = ['bridge=far,backend=net', 'bridge=none,script=vif-nat']":                     {Backends: []string{"net"}},
		"device_model_override = '/opt/qemu'\nvnc = 1\nvncunused = 0\nvncdisplay = 3":        {BootFiles: []string{"/opt/qemu"}, Ports: []int{5903}},
	} {
		config, err := Parse(text)
		if err != nil {
			t.Fatal(err)
		}
		guest, err := config.Guest()
		got := guest.Config()
		got.Type, got.Footprint, got.Ties = "", 0, nil
		if err != nil || fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("%s: got %+v, %v", text, got, err)
		}
	}
	tagged := Guest{VIFs: []VIF{{Bridge: "ovs.7"}, {Bridge: "eth.5", Script: "vif-bridge"}}}
	if got := tagged.BridgesWith("vif-openvswitch"); !slices.Equal(got, []string{"eth.5", "ovs"}) {
		t.Errorf("where Open vSwitch is the default: %q", got)
	}
}

func TestSettingsThatAreNotKnownToBeSafeElsewhere(t *testing.T) {
	for text, want := range map[string]string{
		"type = 'hvm'\nserial = 'pty'\nvnclisten = '0.0.0.0'\nnestedhvm = 0\nsdl = 0\nvif = ['']\ndisk = ['/a,qcow2,xvda', ',,hdc,cdrom']": "",
		"vnclisten = '10.0.0.1'": "",
		"type = 'hvm'\nvnclisten = '10.0.0.1'\nnestedhvm = 1\nserial = ['/dev/ttyS0']":                 "nestedhvm serial=/dev/ttyS0 vnclisten=10.0.0.1",
		"vfb = ['vnc=1, vnclisten=h1']\nchannel = ['connection=socket, path=/run/qga']":                "channel.path=/run/qga vnclisten=h1",
		"vif = ['script=vif-route']\ndisk = ['script=block-san,vdev=xvda,target=lun7', '/b,vhd,xvdb']": "disk.format=vhd disk.script=block-san vif.script=vif-route",
	} {
		config, err := Parse(text)
		if err != nil {
			t.Fatal(err)
		}
		guest, err := config.Guest()
		var got []string
		for _, tie := range guest.Config().Ties {
			got = append(got, tie.Name)
		}
		if err != nil || strings.Join(got, " ") != want {
			t.Errorf("%s: got %q, %v; want %q", text, got, err, want)
		}
	}
}
