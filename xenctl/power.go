package xenctl

import (
	"context"
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// Sleeper is a Hypervisor whose host can go to standby. Those that Open returns are.
type Sleeper interface {
	// Serving looks, at this moment, for what other machines may need of dom0.
	Serving(ctx context.Context) (Serving, error)
	// PowerOff has dom0 shut down in order and switch the host off. It does not wait for that.
	PowerOff(ctx context.Context) error
}

// Serving is what dom0 offers to other machines.
type Serving struct {
	// Storage names each kind that it serves, like "NFS exports".
	Storage []string
	// Addresses are its host name and IP addresses.
	Addresses []string
}

// storageDaemons gives the storage that a process of each name serves.
var storageDaemons = map[string]string{
	"ganesha.nfsd": "NFS exports", "unfsd": "NFS exports",
	"smbd": "Samba shares", "ksmbd.mountd": "Samba shares",
	"tgtd": "iSCSI targets", "ietd": "iSCSI targets", "iscsi-scstd": "iSCSI targets",
	"nbd-server": "NBD exports", "nbdkit": "NBD exports", "qemu-nbd": "NBD exports",
	"ceph-osd": "Ceph", "ceph-mon": "Ceph", "ceph-mds": "Ceph",
	"glusterd": "Gluster", "glusterfsd": "Gluster",
	"sheep": "Sheepdog", "vblade": "AoE targets",
}

// storageInKernel gives the storage that the kernel serves while a file matches each pattern.
var storageInKernel = map[string]string{
	"sys/kernel/config/target/iscsi/*/tpgt_*":   "iSCSI targets",
	"sys/kernel/config/target/qla2xxx/*/tpgt_*": "Fibre Channel targets",
	"sys/kernel/config/target/srpt/*/tpgt_*":    "SRP targets",
	"sys/kernel/config/nvmet/subsystems/*":      "NVMe targets",
	"sys/block/drbd*":                           "DRBD",
}

// Serving implements Sleeper.
func (*hypervisor) Serving(context.Context) (Serving, error) {
	storage, err := servedStorage("/")
	if err != nil {
		return Serving{}, err
	}
	addresses, err := net.InterfaceAddrs()
	if err != nil {
		return Serving{}, err
	}
	name, err := os.Hostname()
	serving := Serving{Storage: storage, Addresses: []string{name}}
	for _, address := range addresses {
		if network, ok := address.(*net.IPNet); ok && network.IP.IsGlobalUnicast() {
			serving.Addresses = append(serving.Addresses, network.IP.String())
		}
	}
	// A routed guest's interface repeats an address of dom0's.
	slices.Sort(serving.Addresses)
	serving.Addresses = slices.Compact(serving.Addresses)
	return serving, err
}

// servedStorage finds /proc, /sys and /var under root. It touches no exported file, since that could hang.
func servedStorage(root string) ([]string, error) {
	processes, err := os.ReadDir(filepath.Join(root, "proc"))
	if err != nil {
		return nil, err
	}
	running, kinds := map[string]bool{}, map[string]bool{}
	for _, process := range processes {
		if strings.Trim(process.Name(), "0123456789") == "" {
			running[firstLine(filepath.Join(root, "proc", process.Name(), "comm"))] = true
		}
	}
	for daemon, kind := range storageDaemons {
		if running[daemon] {
			kinds[kind] = true
		}
	}
	// Debian runs the kernel's NFS server wherever it is installed, with exports or not.
	if running["nfsd"] && firstLine(filepath.Join(root, "var/lib/nfs/etab")) != "" {
		kinds["NFS exports"] = true
	}
	for pattern, kind := range storageInKernel {
		if found, _ := filepath.Glob(filepath.Join(root, pattern)); len(found) > 0 {
			kinds[kind] = true
		}
	}
	return slices.Sorted(maps.Keys(kinds)), nil
}

// PowerOff implements Sleeper.
func (*hypervisor) PowerOff(ctx context.Context) error {
	command := exec.CommandContext(ctx, "/sbin/poweroff")
	command.WaitDelay = time.Second
	if said, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("poweroff: %w: %.300s", err, strings.TrimSpace(string(said)))
	}
	return nil
}
