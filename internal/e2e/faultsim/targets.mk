SEEDS ?= 10000
FIRST ?= 0

.PHONY: test-seeds

# The fault simulation at length. `make test` runs its first few hundred seeds.
test-seeds: ## Run the fault simulation for SEEDS seeds
	go test ./internal/e2e/faultsim -v -timeout 0 -run TestSeeds -first $(FIRST) -seeds $(SEEDS)
