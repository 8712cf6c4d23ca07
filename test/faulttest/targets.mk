.PHONY: test-faults

# Needs root, and Debian's iproute2, nftables and util-linux.
test-faults: ## Strike real processes with faults, as root
	go test -tags faults -count 1 -v -timeout 10m ./test/faulttest
