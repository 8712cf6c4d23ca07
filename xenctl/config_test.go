package xenctl

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/moby/sys/mountinfo"
)

const xlConfig = `[{"domid": 7, "config": {
	"c_info": {"type": "hvm", "name": "db", "uuid": "4f45abce-fd55-11f1-9f62-525400000101"},
	"b_info": {"max_vcpus": 2, "max_memkb": 4194304, "target_memkb": 2097152, "disable_migrate": "True",
		"vnuma_nodes": [{"memkb": 2097152}], "type.hvm": {}},
	"disks": [{"pdev_path": "/dev/vg/db", "vdev": "xvda", "readwrite": 1}, {"vdev": "hdc", "format": "empty"},
		{"pdev_path": "rbd:pool/db:id=xen:key=c2VjcmV0:mon_host=ceph1", "vdev": "xvdb"}],
	"nics": [{"devid": 0, "bridge": "xenbr0"}, {"devid": 1, "bridge": "ovs0.12", "script": "vif-openvswitch", "ifname": "db1", "nictype": "vif"},
		{"devid": 2, "bridge": "unused", "script": "/etc/xen/scripts/vif-route", "nictype": "vif"}],
	"pcidevs": [{"bus": 3}]}}]`

const mountLines = `1 0 8:1 / / rw - ext4 /dev/sda1 rw
2 1 0:40 / /srv/my\040vms rw - nfs4 nas:/vms rw
3 2 8:17 / /srv/my\040vms/scratch rw - xfs /dev/sdb1 rw
4 1 0:41 / /srv/loop rw - nfs localhost:/x rw
5 1 0:42 / /mnt/old rw - nfs nas:/old rw
6 1 0:43 / /mnt rw - tmpfs tmpfs rw
`

func TestConfig(t *testing.T) {
	stored, err := parseConfig(xlConfig)
	if err != nil {
		t.Fatal(err)
	}
	want := Config{
		Type: "hvm", Footprint: (2048 + 2 + 16 + 2) << 20, PCIPassthrough: true, VNUMA: true, NoMigrate: true,
		Bridges: []string{"xenbr0", "ovs0"}, Interfaces: []string{"vif7.0", "vif7.0-emu", "db1", "vif7.2"},
		Ties: []Tie{{Name: "vif.script=vif-route", Why: rules["vif.script"].why}},
	}
	if got := stored.summary(7); !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	const ceph = "rbd:pool/db"
	if got := stored.Disks[2].named(); !reflect.DeepEqual(got, Disk{Target: ceph, Share: ceph}) {
		t.Errorf("the third disk is %+v", got)
	}
	for _, bad := range []string{"[]", "(domain (domid 7))"} {
		if _, err := parseConfig(bad); err == nil {
			t.Errorf("%q was read", bad)
		}
	}
}

func TestMountedShares(t *testing.T) {
	const nas = "nas:/vms on /srv/my vms"
	table, err := mountinfo.GetMountsFromReader(strings.NewReader(mountLines), nil)
	if err != nil {
		t.Fatal(err)
	}
	mounts := mountsOf(table)
	if got := shares(mounts); !reflect.DeepEqual(got, []string{nas}) {
		t.Errorf("shares = %q", got)
	}
	for path, want := range map[string]string{
		"/srv/my vms/db.img": nas, "/srv/my vms2/db.img": "", "/srv/my vms/scratch/db.img": "",
		"/srv/loop/db.img": "", "/mnt/old/db.img": "",
	} {
		if got := mountOf(path, mounts).share; got != want {
			t.Errorf("%s is on %q, want %q", path, got, want)
		}
	}
}

func TestADiskIsLocalUntilShownShared(t *testing.T) {
	dir, _ := filepath.EvalSymlinks(t.TempDir())
	image, link, local := filepath.Join(dir, "db.img"), filepath.Join(dir, "link"), filepath.Join(t.TempDir(), "local.img")
	for _, err := range []error{os.WriteFile(image, nil, 0o600), os.WriteFile(local, nil, 0o600), os.Symlink(local, link)} {
		if err != nil {
			t.Fatal(err)
		}
	}
	const iscsi = "iqn=iqn.2020-01.example:db,portal=san"
	for spec, want := range map[libxlDisk]string{
		{Path: image}: "nas", {Path: link}: "", {Path: dir}: "", {Path: image + "x"}: "",
		{Path: image, Backend: "storage"}: "", {Path: image, Script: "block-drbd"}: "",
		{Path: "nbd:san:10809"}: "nbd:san:10809", {Path: "nbd:localhost:10809"}: "", {Path: "nbd:unix:/run/nbd"}: "",
		{Path: "san 2000", Script: "block-nbd"}: "san 2000", {Path: "localhost 2000", Script: "block-nbd"}: "",
		{Path: iscsi, Script: "block-iscsi"}: iscsi, {Path: "iscsi://127.0.0.1/iqn/1"}: "",
	} {
		disk := spec.named()
		if disk.IsPath() {
			disk = mounted("/", mount{point: dir, export: "nas:/vms", share: "nas"}).identify(disk).Disk
		}
		if got := disk.Share; got != want {
			t.Errorf("%+v is on %q, want %q", spec, got, want)
		}
	}
}

func TestTiesAreRead(t *testing.T) {
	for text, want := range map[string]Config{
		`"b_info": {"kernel": "/boot/k", "ramdisk": "/boot/r"}`:                                             {BootFiles: []string{"/boot/k", "/boot/r"}},
		`"b_info": {"kernel": "/boot/k", "bootloader": "pygrub"}`:                                           {},
		`"b_info": {"type.pv": {"bootloader": "/opt/loader"}}`:                                              {BootFiles: []string{"/opt/loader"}},
		`"b_info": {"type.hvm": {"system_firmware": "/srv/ovmf", "usbdevice_list": ["tablet"]}}`:            {BootFiles: []string{"/srv/ovmf"}},
		`"b_info": {"type.hvm": {"usbdevice_list": ["host:1.2"]}, "irqs": [5]}, "p9s": [{}], "vtpms": [{}]`: {Devices: []string{"irqs", "p9", "usbdevice", "vtpm"}},
		`"b_info": {"ioports": [{}], "iomem": [{}]}, "virtios": [{}]`:                                       {Devices: []string{"iomem", "ioports", "virtio"}},
		`"c_info": {"pool_name": "fast"}, "b_info": {"vcpu_hard_affinity": [[4], [4], [5, 6], []]}`:         {Pool: "fast", Pins: [][]int{{4}, {5, 6}}},
		`"nics": [{"bridge": "far", "backend_domname": "net"}], "disks": [{"backend_domname": "Domain-0"}]`: {Backends: []string{"net"}},
	} {
		stored, err := parseConfig(`[{"config": {` + text + `}}]`)
		got := stored.summary(7)
		got.Footprint = 0
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", text, got, err)
		}
	}
}

func TestEveryKeyIsHarmlessCheckedOrATie(t *testing.T) {
	const hvm = `"c_info": {"type": "hvm"}, "b_info": `
	for text, want := range map[string]string{
		// What libxl prints for an ordinary guest.
		hvm + `{"nested_hvm": "False", "altp2m": "disabled", "tsc_mode": "default", "device_model_version": "qemu_xen", "arch_arm": {}, "later": {},
			"type.hvm": {"serial": "pty", "usbdevice_list": ["tablet"], "rdm": {}, "vga": {"kind": "std"}, "sdl": {"enable": "False"},
			"vnc": {"enable": "True", "listen": "0.0.0.0", "passwd": "x"}, "spice": {"enable": "False", "host": "10.0.0.1"}}},
			"nics": [{"script": "/etc/xen/scripts/vif-bridge"}], "disks": [{"format": "qcow2", "backend": "qdisk"}], "on_reboot": "restart",
			"channels": [{"connection.pty": {}}]`: "",

		`"b_info": {"nested_hvm": "True", "vpmu": "True", "tsc_mode": "native"}`:                                                          "nestedhvm! tsc_mode=native! vpmu!",
		`"b_info": {"extra_hvm": ["-object", "secret,data=x"]}`:                                                                           "device_model_args_hvm",
		`"b_info": {"device_model": "/opt/qemu"}`:                                                                                         "/opt/qemu",
		hvm + `{"type.hvm": {"serial_list": ["pty", "/dev/ttyS0"], "usbdevice": "disk:/x"}}`:                                              "serial=/dev/ttyS0 usbdevice=disk:/x",
		hvm + `{"type.hvm": {"vnc": {"listen": "10.0.0.1"}}}`:                                                                             "vnclisten=10.0.0.1",
		hvm + `{"type.hvm": {"vnc": {"listen": "[::]:7", "findunused": "False"}}}`:                                                        "5907",
		hvm + `{"type.hvm": {"vnc": {"enable": "False", "listen": "10.0.0.1"}, "spice": {"enable": "True", "host": "h1", "port": 6000}}}`: "spicehost=h1 6000",
		`"vfbs": [{"vnc": {"display": 2, "findunused": "False"}, "sdl": {"enable": "True"}}]`:                                             "sdl 5902",
		`"channels": [{"connection.socket": {"path": "/run/qga"}}]`:                                                                       "channel.path=/run/qga",
		`"nics": [{"script": "vif-nat"}, {"script": "/opt/vif-bridge"}]`:                                                                  "vif.script=/opt/vif-bridge vif.script=vif-nat",
		`"disks": [{"script": "block-san"}, {"format": "vhd"}, {"backend_domname": "storage"}]`:                                           "disk.backend=storage disk.format=vhd disk.script=block-san",
		`"b_info": {"newer": "x", "type.pv": {"odd": 1}}, "gpus": [{}], "nics": [{"colo_checkpoint_host": "a"}]`:                          "b_info.newer b_info.type.pv.odd gpus nics.colo_checkpoint_host",
	} {
		stored, err := parseConfig(`[{"config": {` + text + `}}]`)
		config := stored.summary(7)
		got := config.BootFiles
		for _, tie := range config.Ties {
			got = append(got, tie.Name+map[bool]string{true: "!"}[tie.OnlyMoves])
		}
		for _, port := range config.Ports {
			got = append(got, fmt.Sprint(port))
		}
		if err != nil || strings.Join(got, " ") != want {
			t.Errorf("%s: got %q, %v; want %q", text, got, err, want)
		}
	}
	// A name that Weigh does not know would make its key harmless.
	for path, inXL := range libxlKeys {
		var config Config
		if config.Weigh(inXL, "/odd"); inXL != "" && reflect.DeepEqual(config, Config{}) {
			t.Errorf("%s is weighed as %s, which has no rule", path, inXL)
		}
	}
}
