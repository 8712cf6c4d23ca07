#!/bin/bash
# guests.sh SOURCES IMAGE: builds the kernel tiny and the ramdisk linux-initrd in the current directory.
set -euo pipefail
sources=$1 image=$2

gcc -m32 -O1 -Wall -ffreestanding -fno-pie -fno-stack-protector -fcf-protection=none -mgeneral-regs-only \
  -nostdlib -static -no-pie -Wl,-Ttext-segment=0x100000,--build-id=none "$sources"/{tiny,work}.c -o tiny

cp -r "$image/linux-guest" root
gcc -O1 -Wall -static -pthread "$sources"/{linux,work}.c -o root/work
gcc -O1 -Wall -static -s "$sources/diary.c" -o root/diary
install "$sources/linux-init" root/init
(cd root && find . | cpio --quiet -o -H newc) >linux-initrd
rm -r root
