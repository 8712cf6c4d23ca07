#!/bin/bash
# web.sh IMAGE SUITE: builds web-disk, with Debian's nginx, and web-initrd, which boots it, in the current directory.
set -euo pipefail
sources=$(dirname "$0") image=$1 suite=$2

# shellcheck disable=SC2016
mirror=${DEBIAN_MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)}
mmdebstrap --variant=extract --include=nginx "$suite" root "deb $mirror $suite main"
[[ -e root/lib64 ]] || ln -s usr/lib64 root/lib64
[[ -e root/lib ]] || ln -s usr/lib root/lib
rm -rf root/usr/share root/var/cache root/var/lib/apt
mkdir -p root/{dev,run,tmp,srv/work,var/lib/nginx,var/log/nginx}
echo root:x:0:0::/:/ >root/etc/passwd
echo root:x:0: >root/etc/group
cp "$sources/web-nginx.conf" root/etc/nginx/nginx.conf
seq 200 >root/srv/index.html
for kib in 64 128 256 512 1024 2048 4096; do head -c "${kib}K" /dev/zero >"root/srv/work/$kib"; done
mke2fs -q -t ext4 -O ^has_journal -d root web-disk 96M
rm -r root

cp -r "$image/linux-guest" root
install "$sources/web-init" root/init
(cd root && find . | cpio --quiet -o -H newc) >web-initrd
rm -r root
