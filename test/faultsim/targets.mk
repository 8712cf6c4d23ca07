SEEDS ?= 10000
FIRST ?= 0
# A process runs one seed at a time.
SHARDS ?= $(shell nproc)

.PHONY: test-first-seeds test-seeds

test-first-seeds:
	test/faultsim/exact -skip Replays

# The fault simulation at length. `make test` runs its first seeds.
test-seeds: ## Run the fault simulation for SEEDS seeds
	test/faultsim/exact -run Replays -seeds 20
	seq 0 $$(($(SHARDS) - 1)) | xargs -P $(SHARDS) -I @ sh -c 'test/faultsim/exact -v -run TestSeeds \
		-first $$(($(FIRST) + @ * $(SEEDS) / $(SHARDS))) -seeds $$(((@ + 1) * $(SEEDS) / $(SHARDS) - @ * $(SEEDS) / $(SHARDS)))'
