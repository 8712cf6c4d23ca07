# These need root on Debian. XEN=4.20 picks the newer Xen. See docs/lab.md.
XEN ?= 4.17
HOSTS ?= credit,credit2
export XEN

.PHONY: lab-tools lab-image lab test-xen test-xen-faults test-xen-operations test-xen-sharing test-xen-install

lab-tools:
	apt-get update -qq
	DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
		qemu-system-x86 mmdebstrap cpio e2fsprogs gcc iproute2 libc6-dev socat xz-utils zstd

lab:
	go run ./lab/cmd/lab -hosts $(HOSTS)

lab-image:
	go run ./lab/cmd/lab -image

LAB_TEST := go test -tags xen ./lab -count=1 -v -timeout 90m -run

test-xen:
	$(LAB_TEST) '^TestXen$$'

test-xen-faults:
	$(LAB_TEST) '^TestFaults$$'

test-xen-operations:
	$(LAB_TEST) '^TestOperations$$'

test-xen-sharing:
	$(LAB_TEST) '^TestSharing$$'

test-xen-install:
	$(LAB_TEST) '^TestInstall$$'
