SEEDS ?= 10000
FIRST ?= 0
# A process runs one seed at a time.
SHARDS ?= $(shell nproc)

.PHONY: test-seeds

# The fault simulation at length. `make test` runs its first few hundred seeds.
test-seeds: ## Run the fault simulation for SEEDS seeds
	seq 0 $$(($(SHARDS) - 1)) | xargs -P $(SHARDS) -I @ sh -c 'go test ./internal/e2e/faultsim -v -cpu 1 -timeout 0 -run TestSeeds \
		-first $$(($(FIRST) + @ * $(SEEDS) / $(SHARDS))) -seeds $$(((@ + 1) * $(SEEDS) / $(SHARDS) - @ * $(SEEDS) / $(SHARDS)))'
