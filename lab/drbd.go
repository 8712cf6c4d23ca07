package lab

import (
	"context"
	"fmt"
)

// StartMirror brings up this host's half of a DRBD resource between the first two hosts, as /dev/drbdMINOR.
// Its data is in Dir, and outlasts the host. With fresh, it starts empty.
func (h *Host) StartMirror(ctx context.Context, resource string, minor int, fresh bool) error {
	script := fmt.Sprintf(`set -e; r=%s m=%d; image=/mnt/%s/$r.img
echo 'global { usage-count no; }' >/etc/drbd.d/global_common.conf
cat >/etc/drbd.d/$r.res <<END
resource $r {
  device /dev/drbd$m; disk /dev/loop$((4 + m)); meta-disk internal;
  net { protocol C; timeout 150; ping-int 20; ping-timeout 100; connect-int 20; }
  disk { fencing resource-and-stonith; }
  handlers { fence-peer "/mnt/bin/vcsched agent fence-peer"; }
  on host1 { address 192.0.2.11:$((7789 + m)); }
  on host2 { address 192.0.2.12:$((7789 + m)); }
}
END
modprobe drbd; truncate -s %d $image; losetup /dev/loop$((4 + m)) $image
! %t || drbdadm create-md --force $r
drbdadm up $r`, resource, minor, h.Name, diskSize+1<<20, fresh)
	_, err := h.Run(ctx, script)
	return err
}
