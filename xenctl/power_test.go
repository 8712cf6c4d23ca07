package xenctl

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestServedStorage(t *testing.T) {
	for want, files := range map[string]map[string]string{
		"":              {"proc/1/comm": "nfsd\n", "var/lib/nfs/etab": "", "proc/2/comm": "iscsid\n", "sys/kernel/config/target/iscsi/lio_version": "", "sys/block/nbd0": ""},
		"NFS exports":   {"proc/1/comm": "nfsd\n", "var/lib/nfs/etab": "/srv\t*(rw)\n"},
		"iSCSI targets": {"proc/1/comm": "init\n", "sys/kernel/config/target/iscsi/iqn.2003-01.org.x/tpgt_1/enable": "1"},
		"DRBD":          {"proc/1/comm": "init\n", "sys/block/drbd0/size": "1", "var/lib/nfs/etab": "/left/over\t*(rw)\n"},
		"Ceph, Gluster, NBD exports, Samba shares": {
			"proc/1/comm": "ceph-osd\n", "proc/2/comm": "glusterfsd\n", "proc/3/comm": "nbd-server\n", "proc/4/comm": "smbd\n",
		},
	} {
		root := t.TempDir()
		for name, text := range files {
			path := filepath.Join(root, name)
			_ = os.MkdirAll(filepath.Dir(path), 0o755)
			if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		if got, err := servedStorage(root); strings.Join(got, ", ") != want || err != nil {
			t.Errorf("got %q and %v, want %q", got, err, want)
		}
	}
	if _, err := servedStorage(t.TempDir()); err == nil {
		t.Error("a host whose processes cannot be listed was taken to serve nothing")
	}
}
