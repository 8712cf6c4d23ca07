# These need root on Debian. XEN=4.20 picks the newer Xen. See docs/lab.md.
XEN ?= 4.17
HOSTS ?= credit,credit2
export XEN

.PHONY: bench-compression lab-tools lab-image lab lab-experiment test-xen-experiment test-xen test-xen-faults test-xen-operations test-xen-lives test-xen-sharing test-xen-surge test-xen-install test-xen-tutorial test-xen-upgrade test-xen-hosts test-xen-disks test-xen-memory test-xen-power test-xen-libvirt test-xen-drbd test-xen-libvirt-faults

lab-tools: ## Install what the Xen lab needs
	apt-get update -qq
	DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
		qemu-system-x86 qemu-utils mmdebstrap cpio e2fsprogs fence-agents gcc grub-pc-bin iproute2 ipmitool libc6-dev openipmi socat xz-utils zstd

lab: ## Open a shell beside emulated Xen hosts
	go run ./lab/cmd/lab -hosts $(HOSTS)

lab-image: ## Build the lab's images
	go run ./lab/cmd/lab -image

LAB_TEST := go test -tags xen ./lab -count=1 -v -timeout 90m -run

test-xen: ## Run the whole loop on emulated Xen
	$(LAB_TEST) '^(TestXen|TestFourCores)$$'

test-xen-faults: ## Break migrations on emulated Xen
	$(LAB_TEST) '^TestFaults$$'

test-xen-operations: ## Run jobs, drains and fences on emulated Xen
	$(LAB_TEST) '^TestOperations$$'

test-xen-lives: ## Create, stop, start, reboot and delete a VM under xl and libvirt on emulated Xen
	$(LAB_TEST) '^TestLives$$'

test-xen-sharing: ## Share cpupools on emulated Xen
	$(LAB_TEST) '^TestSharing$$'

test-xen-surge: ## Answer a surge on emulated Xen
	$(LAB_TEST) '^TestSurge$$'

test-xen-experiment: ## Compare plain Xen, mcb8 and auto on emulated Xen
	$(LAB_TEST) '^TestExperiment$$'

lab-experiment: ## Run the file EXPERIMENT, or the example, on emulated Xen; ALGORITHMS replaces its own
	$(LAB_TEST) '^TestExperiment$$' -experiment '$(EXPERIMENT)' -algorithms '$(ALGORITHMS)' -results bin/experiment-$(shell date +%Y%m%d-%H%M%S)

test-xen-install: ## Install the package on emulated Xen
	$(LAB_TEST) '^TestInstall$$'

test-xen-tutorial: ## Follow the tutorial from the package to a balanced cluster on emulated Xen
	$(LAB_TEST) '^TestTutorial$$'

test-xen-upgrade: ## Upgrade a cluster of the earlier release, with its guests running, on emulated Xen
	$(LAB_TEST) '^TestUpgrade$$'

test-xen-disks: ## Hand disks over on NFS, and refuse guests that are tied, on emulated Xen
	$(LAB_TEST) '^TestDisks$$'

test-xen-hosts: ## Meet OpenStack's guests and xendomains on emulated Xen
	$(LAB_TEST) '^TestHosts$$'

test-xen-libvirt: ## Balance, drain and restart libvirt's guests on emulated Xen, and time a move beside virsh migrate
	$(LAB_TEST) '^TestLibvirt(Conformance|Speed)?$$'

test-xen-drbd: ## Move and restart guests on DRBD on emulated Xen
	$(LAB_TEST) '^TestDRBD$$'

test-xen-libvirt-faults: ## Break moves of a guest of libvirt's on DRBD, on emulated Xen
	$(LAB_TEST) '^TestLibvirtFaults$$'

test-xen-memory: ## Measure and balloon Linux guests on emulated Xen
	$(LAB_TEST) '^TestMemory'

test-xen-power: ## Switch hosts off, wake them and fence them through IPMI on emulated Xen
	$(LAB_TEST) '^(TestBMC|TestPower)$$'

bench-compression: ## Measure compressed moves on emulated Xen, and then time that guest's memory over a link
	mkdir -p bin
	$(LAB_TEST) '^TestCompression$$' -keep-image $(CURDIR)/bin/guest-memory
	go test ./agent/internal/migrate -run '^$$' -bench Move -benchtime 10x -image $(CURDIR)/bin/guest-memory
