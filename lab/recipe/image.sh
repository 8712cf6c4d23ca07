#!/bin/bash
# image.sh SUITE XEN: builds a Xen host from Debian's packages, in the current directory.
# It leaves xen, vmlinux, vmlinuz, initrd and dom0.img there, and the parts of a Linux guest in linux-guest/.
set -euo pipefail
suite=$1 xen=$2

# Debian's archive, as this machine's apt reaches it.
# shellcheck disable=SC2016
archive() { apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p; }
[[ -n ${DEBIAN_MIRROR:-$(archive)} ]] || apt-get update -qq
mirror=${DEBIAN_MIRROR:-$(archive)}
[[ -n $mirror ]] || { echo "apt knows no Debian archive: set DEBIAN_MIRROR" >&2 && exit 1; }

# tiny-initramfs stands in for initramfs-tools, which is slow and whose output we do not use.
packages=xen-hypervisor-$xen-amd64,xen-utils-$xen,linux-image-amd64,tiny-initramfs
packages+=,busybox-static,iproute2,kmod,mount,procps,socat,systemd,systemd-sysv
# The device model of HVM guests, and what else real hosts run. None of it starts unasked.
packages+=,qemu-system-xen,seabios,libvirt-daemon,libvirt-daemon-driver-xen,libvirt-clients,nfs-kernel-server,netbase,drbd-utils
mmdebstrap --variant=apt --include="$packages" --dpkgopt=force-unsafe-io \
  --dpkgopt='path-exclude=/usr/share/locale/*' --dpkgopt='path-exclude=*/libvirt_driver_qemu.so' \
  --dpkgopt='path-exclude=*/kernel/drivers/gpu/*' --dpkgopt='path-exclude=*/kernel/drivers/media/*' \
  --dpkgopt='path-exclude=*/kernel/drivers/net/ethernet/*' --dpkgopt='path-exclude=*/kernel/drivers/net/wireless/*' \
  --dpkgopt='path-exclude=*/kernel/drivers/scsi/*/*' --dpkgopt='path-exclude=*/kernel/sound/*' \
  "$suite" root "deb $mirror $suite main"
release=$(ls root/usr/lib/modules)

# Whatever is unpacked here need not be unpacked under emulation.
zcat "root/boot/xen-$xen-amd64.gz" >xen
bzimage=root/boot/vmlinuz-$release
cp "$bzimage" vmlinuz
field() { od -An -tu"$2" -j"$1" -N"$2" "$bzimage" | tr -d ' '; }
# The boot protocol gives the setup sectors, and the payload's offset and length.
# The payload ends with four bytes that are not part of the compressed stream.
dd if="$bzimage" of=payload bs=1M iflag=skip_bytes,count_bytes status=none \
  skip=$((($(field 497 1) + 1) * 512 + $(field 584 4))) count=$(($(field 588 4) - 4))
xz -dc payload >vmlinux 2>/dev/null || zstd -dc payload >vmlinux

# files MODULE...: the files of the modules and of those that they need, in the order in which they load.
files() {
  chroot root modprobe -S "$release" --show-depends --ignore-install -a "$@" |
    awk '$1 == "insmod" && !seen[$2]++ { sub("^/usr", "", $2); print "root/usr" $2 }'
}

# ramdisk DIR MODULE...: busybox, and the modules numbered in the order in which they load.
ramdisk() {
  local n=10 module
  mkdir -p "$1"/{bin,dev,modules,proc,root,sys}
  cp root/usr/bin/busybox "$1/bin/"
  for module in $(files "${@:2}"); do
    xz -dcf "$module" >"$1/modules/$n.ko"
    n=$((n + 1))
  done
}
ramdisk linux-guest xen-netfront xen-blkfront crc32c_generic ext4
ramdisk boot virtio_pci virtio_blk virtio_net crc32c_generic ext4 9pnet_virtio 9p bridge \
  xenfs xen-evtchn xen-gntdev xen-gntalloc xen-privcmd xen-netback xen-blkback loop tun
cat >boot/init <<'INIT'
#!/bin/busybox ash
for module in /modules/*; do /bin/busybox insmod "$module"; done
/bin/busybox mount -t devtmpfs dev /dev
/bin/busybox mount -t ext4 -o noatime /dev/vda /root
/bin/busybox mount -t 9p -o trans=virtio,msize=512000 share /root/mnt
/bin/busybox mount -o move /dev /root/dev
exec /bin/busybox switch_root /root /mnt/dom0-init
INIT
chmod +x boot/init
(cd boot && find . | cpio --quiet -o -H newc) >initrd

# Only NFS and DRBD are left for modprobe.
files nfsd nfsv3 nfsv4 drbd >keep
find root/usr/lib/modules/*/kernel -type f | grep -vxFf keep | xargs rm
chroot root depmod "$release"
find root/etc/systemd/system root/etc/rc?.d -type l -regex '.*/[^/]*\(nfs\|rpc\|virt\|qemu\|drbd\)[^/]*' -delete
# libvirt knows no model for the emulated CPU, unless its oldest asks for nothing.
sed -i '/<feature /d' root/usr/share/libvirt/cpu_map/x86_486.xml
mkdir -p root/var/log/libvirt/libxl root/etc/xen/auto

rm -rf root/boot/* root/usr/share/{doc,info,man}/* root/etc/apt/sources.list
mke2fs -q -t ext4 -d root dom0.img 2G
rm -rf root boot payload keep
